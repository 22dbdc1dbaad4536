package mapping

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

var (
	inputName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`)
	variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	// subjectFilter has wildcards only as whole tokens, and > only as the last.
	subjectFilter = regexp.MustCompile(`^(?:(?:[^.*>]+|\*)\.)*(?:[^.*>]+|\*|>)$`)
)

func (r *reader) mapping() *Mapping {
	m := &Mapping{}
	root := r.document()
	if root == nil {
		return m
	}
	fields := r.fields(root, "the file", "inputs", "tests?")
	switch inputs := fields["inputs"]; {
	case inputs == nil:
	case inputs.Kind != yaml.MappingNode || len(inputs.Content) == 0:
		r.fail(inputs, "inputs names none: write each as `NAME:`, with its `map` below it")
	default:
		for name, node := range pairs(inputs) {
			m.inputs = append(m.inputs, r.input(name, node))
		}
	}
	if tests := fields["tests"]; tests != nil && !isNull(tests) {
		for _, node := range r.items(tests, "tests") {
			m.tests = append(m.tests, r.test(node, m))
		}
	}
	return m
}

func (r *reader) input(name, node *yaml.Node) *Input {
	if !inputName.MatchString(name.Value) {
		r.fail(name, "%s can't name an input: use up to 64 letters, digits, - and _",
			quote(name.Value))
	}
	fields := r.fields(node, "the input",
		"map", "id?", "time?", "stream?", "subjects?", "signature?")
	in := &Input{
		Name:      name.Value,
		Stream:    r.stream(fields["stream"]),
		Subjects:  r.subjects(fields["subjects"]),
		Signature: r.signature(fields["signature"]),
		HasID:     fields["id"] != nil,
		HasTime:   fields["time"] != nil,
		id:        r.bareExpression(fields["id"], "id", useID),
		time:      r.bareExpression(fields["time"], "time", useTime),
	}
	if fields["subjects"] != nil && fields["stream"] == nil {
		r.fail(fields["subjects"], "subjects narrows a stream, and there is none: add `stream`")
	}
	if fields != nil {
		r.checkIdentity(name, in, fields)
	}
	entries := fields["map"]
	if entries != nil && entries.Kind == yaml.SequenceNode && len(entries.Content) == 0 {
		r.fail(entries, "map is empty, so every message would be dropped: add an entry")
	}
	for _, item := range r.items(entries, "map") {
		in.entries = append(in.entries, r.entry(item, in.HasTime))
	}
	return in
}

func (r *reader) stream(node *yaml.Node) string {
	name := r.text(node, "stream")
	if !usertext.IsWord(name) || strings.ContainsAny(name, `.*>/\`) {
		r.fail(node, "%s can't name a stream: give its name as `nats stream ls` shows it, "+
			"and put subjects under `subjects`", quote(name))
	}
	return name
}

// subjects takes one, or a list.
func (r *reader) subjects(node *yaml.Node) (subjects []string) {
	if node == nil {
		return nil
	}
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	if len(items) == 0 {
		r.fail(node, "subjects is empty: name some, or leave it out to read the whole stream")
	}
	for _, item := range items {
		subject := r.text(item, "the subject")
		overlapping := slices.IndexFunc(subjects, func(other string) bool {
			return overlap(subject, other)
		})
		switch {
		case subject == "":
		case !usertext.IsWord(subject) || !subjectFilter.MatchString(subject):
			r.fail(item, "%s is not a NATS subject: write it as app.docs.* or app.>",
				quote(subject))
		case overlapping >= 0:
			r.fail(item, "%s overlaps %s, which NATS refuses: keep the wider one",
				quote(subject), quote(subjects[overlapping]))
		default:
			subjects = append(subjects, subject)
		}
	}
	return subjects
}

// overlap reports whether one filter matches all that the other does.
func overlap(a, b string) bool { return covers(a, b) || covers(b, a) }

func covers(wide, narrow string) bool {
	wides, narrows := strings.Split(wide, "."), strings.Split(narrow, ".")
	for i, token := range wides {
		switch {
		case i == len(narrows):
			return false
		case token == ">":
			return true
		case narrows[i] == ">" || (token != "*" && token != narrows[i]):
			return false
		}
	}
	return len(wides) == len(narrows)
}

func (r *reader) signature(node *yaml.Node) *Signature {
	if node == nil {
		return nil
	}
	fields := r.fields(node, "signature", "scheme", "secret_env")
	s := &Signature{
		Scheme:    r.text(fields["scheme"], "scheme"),
		SecretEnv: r.text(fields["secret_env"], "secret_env"),
	}
	if s.Scheme != "" && s.Scheme != SchemeGitHub && s.Scheme != SchemeStandardWebhooks {
		r.fail(fields["scheme"], "the scheme %s is unknown: use %s or %s",
			quote(s.Scheme), SchemeGitHub, SchemeStandardWebhooks)
	}
	// The value is not shown, since it may be the secret itself.
	isSecret := strings.HasPrefix(s.SecretEnv, "whsec_")
	if s.SecretEnv != "" && (isSecret || !variableName.MatchString(s.SecretEnv)) {
		r.fail(fields["secret_env"], "secret_env is not a variable's name: "+
			"give one such as WEBHOOK_SECRET, with no $, and keep the secret out of this file")
	}
	return s
}

func (r *reader) entry(node *yaml.Node, hasTime bool) entry {
	fields := r.fields(node, "the entry", "emit", "when?", "each?")
	e := entry{
		when: r.bareExpression(fields["when"], "when", useCondition),
		each: r.bareExpression(fields["each"], "each", useItems),
	}
	switch emit := fields["emit"]; {
	case emit == nil:
	case emit.Kind == yaml.SequenceNode:
		r.fail(emit, "emit is one event, not a list: write an entry for each, with the same `when`")
	default:
		r.emit(&e, emit, fields["each"] != nil)
	}
	if e.data != nil {
		e.mayBePart = e.data.form == formWhole || e.data.member("part") != nil
		r.checkLists(e, hasTime)
	}
	return e
}

func (r *reader) emit(e *entry, node *yaml.Node, hasItem bool) {
	fields := r.fields(node, "emit", "type", "data")
	e.eventType = r.text(fields["type"], "type")
	s := r.shapeOf(fields["type"], e.eventType)
	if fields["data"] == nil {
		return
	}
	e.data = templateReader{reader: r, hasItem: hasItem}.template(fields["data"], "data", s)
	if s != anything {
		r.checkSample(e.eventType, e.data)
	}
}

// shapeOf returns that of a type's data, or anything if the type is a mistake.
func (r *reader) shapeOf(node *yaml.Node, eventType string) *shape {
	s, isKnown := shapes[eventType]
	switch {
	case isKnown:
		return s
	case eventType == "":
	case strings.Contains(eventType, "${"):
		r.fail(node, "type must be written out, so that no message can choose it: "+
			"write an entry for each type")
	default:
		r.fail(node, "a mapping can't emit the type %s: use one of %s",
			quote(eventType), strings.Join(slices.Sorted(maps.Keys(shapes)), ", "))
	}
	return anything
}
