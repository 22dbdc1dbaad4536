package mapping

import (
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
)

func (r *reader) test(node *yaml.Node, m *Mapping) test {
	fields := r.fields(node, "the test",
		"name?", "input?", "body", "headers?", "subject?", "emits?", "error?")
	if fields == nil {
		return test{}
	}
	t := test{
		name:  r.text(fields["name"], "name"),
		line:  node.Line,
		input: r.inputOfTest(node, fields["input"], m),
		message: Message{
			Body:    r.body(fields["body"]),
			Headers: r.headers(fields["headers"]),
			Subject: r.text(fields["subject"], "subject"),
		},
	}
	if t.input != nil && (t.input.Stream != "" || !t.input.HasTime) {
		t.message.DefaultID = testID
	}
	if t.input != nil && t.input.Stream != "" {
		t.message.DefaultTime = testTime
	}
	if (fields["emits"] == nil) == (fields["error"] == nil) {
		r.fail(node, "a test has either `emits` or `error`: write `emits: []` for no events")
	}
	if failure := fields["error"]; failure != nil {
		t.fails = true
		t.errorText = r.errorText(failure)
	}
	emits := fields["emits"]
	if emits != nil && emits.Kind == yaml.MappingNode {
		emits = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{emits}}
	}
	for _, event := range r.items(emits, "emits") {
		t.emits = append(t.emits, r.expected(event))
	}
	return t
}

func (r *reader) inputOfTest(test, name *yaml.Node, m *Mapping) *Input {
	switch {
	case len(m.inputs) == 0:
		return nil
	case name == nil && len(m.inputs) == 1:
		return m.inputs[0]
	case name == nil:
		r.fail(test, "the file has several inputs, and the test names none: add `input`")
		return nil
	}
	in, err := m.Input(name.Value)
	if err != nil {
		r.fail(name, "%v", err)
	}
	return in
}

// body takes a string for the very text of a message, and anything else for its value.
func (r *reader) body(node *yaml.Node) []byte {
	switch {
	case node == nil:
		return nil
	case node.ShortTag() == "!!str":
		return []byte(node.Value)
	}
	return r.appendJSON(nil, node, anything)
}

func (r *reader) headers(node *yaml.Node) map[string][]string {
	if node == nil {
		return nil
	}
	if node.Kind != yaml.MappingNode {
		r.fail(node, "headers has no keys: write it as {X-Event: created}")
		return nil
	}
	headers := map[string][]string{}
	for name, value := range pairs(node) {
		values := []*yaml.Node{value}
		if value.Kind == yaml.SequenceNode {
			values = value.Content
		}
		for _, value := range values {
			if value.Kind != yaml.ScalarNode {
				r.fail(value, "a header's value is text: put it in quotes")
			}
			headers[name.Value] = append(headers[name.Value], value.Value)
		}
	}
	return headers
}

// errorText is "" for `error: true`, which any reason satisfies.
func (r *reader) errorText(node *yaml.Node) string {
	if node.ShortTag() != "!!bool" {
		return r.text(node, "error")
	}
	if string(r.appendScalar(nil, node, anything)) != "true" {
		r.fail(node, "error is true, or a part of the reason: to expect none, write `emits`")
	}
	return ""
}

func (r *reader) expected(node *yaml.Node) expected {
	fields := r.fields(node, "the expected event",
		"type", "data", "id?", "source?", "time?", "specversion?")
	w := expected{
		eventType: r.text(fields["type"], "type"),
		id:        r.text(fields["id"], "id"),
		source:    r.text(fields["source"], "source"),
		time:      r.text(fields["time"], "time"),
	}
	version := r.text(fields["specversion"], "specversion")
	if version != "" && version != events.SpecVersion {
		r.fail(fields["specversion"], "specversion is always %q", events.SpecVersion)
	}
	if fields["data"] != nil {
		w.data = r.appendJSON(nil, fields["data"], r.shapeOf(fields["type"], w.eventType))
	}
	return w
}
