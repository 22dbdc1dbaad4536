package mapping

import (
	"iter"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go.yaml.in/yaml/v3"
)

func pairs(mapping *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(key, value *yaml.Node) bool) {
		for i := 0; i+1 < len(mapping.Content); i += 2 {
			if !yield(mapping.Content[i], mapping.Content[i+1]) {
				return
			}
		}
	}
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

func isBlock(node *yaml.Node) bool { return node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) != 0 }

// fields returns the values of a mapping by key, or nil for another node. A key that ends in ?
// may be left out.
func (r *reader) fields(node *yaml.Node, what string, keys ...string) map[string]*yaml.Node {
	known := make([]string, len(keys))
	for i, key := range keys {
		known[i] = strings.TrimSuffix(key, "?")
	}
	if node.Kind != yaml.MappingNode {
		r.fail(node, "%s has no keys: give it %s", what, strings.Join(known, ", "))
		return nil
	}
	values := map[string]*yaml.Node{}
	for key, value := range pairs(node) {
		if !slices.Contains(known, key.Value) {
			r.fail(key, "%s has the unknown key %s: the keys are %s",
				what, quote(key.Value), strings.Join(known, ", "))
			continue
		}
		values[key.Value] = value
	}
	for i, key := range keys {
		if key == known[i] && values[key] == nil {
			r.fail(node, "%s lacks the key %q: add it", what, key)
		}
	}
	return values
}

// text returns a scalar as it is written. It is "" for a node that is absent, or is a mistake.
func (r *reader) text(node *yaml.Node, what string) string {
	switch {
	case node == nil:
	case node.Kind != yaml.ScalarNode:
		r.fail(node, "%s is not text: put the whole value in quotes", what)
	case isNull(node) || strings.TrimSpace(node.Value) == "":
		r.fail(node, "%s is empty: give it a value", what)
	default:
		return node.Value
	}
	return ""
}

// items returns those of a list. It is nil for a node that is absent, or is a mistake.
func (r *reader) items(node *yaml.Node, what string) []*yaml.Node {
	if node == nil {
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		r.fail(node, "%s is not a list: start each item with \"- \", or write [] for none", what)
		return nil
	}
	return node.Content
}

// appendJSON writes a node as JSON, with no meaning given to ${...}.
func (r *reader) appendJSON(out []byte, node *yaml.Node, s *shape) []byte {
	switch node.Kind {
	case yaml.SequenceNode:
		out = append(out, '[')
		for _, item := range node.Content {
			out = r.appendJSON(appendComma(out), item, s.item())
		}
		return append(out, ']')
	case yaml.MappingNode:
		out = append(out, '{')
		for key, value := range pairs(node) {
			out = append(appendText(appendComma(out), key.Value), ':')
			out = r.appendJSON(out, value, s.member(key.Value))
		}
		return append(out, '}')
	}
	return r.appendScalar(out, node, s)
}

// appendScalar keeps a scalar as it is written where text is wanted, so that the team 007 does not
// become 7. A number keeps all its digits.
func (r *reader) appendScalar(out []byte, node *yaml.Node, s *shape) []byte {
	tag := node.ShortTag()
	written := jsontext.Value(node.Value)
	switch {
	case tag == "!!null":
		return append(out, "null"...)
	case s.kind == kindText || s.kind == kindTime:
	case tag == "!!bool":
		return append(out, strings.ToLower(node.Value)...)
	case written.Kind() == '0' && written.IsValid() && (node.Style == 0 || tag != "!!str"):
		return append(out, written...)
	case tag == "!!int" || tag == "!!float":
		r.fail(node, "%s is not a number as JSON writes one: use plain digits with no leading "+
			"zero, or put it in quotes", quote(node.Value))
	}
	return appendText(out, node.Value)
}

// appendComma writes one unless a list or an object has just been opened.
func appendComma(out []byte) []byte {
	if last := out[len(out)-1]; last == '[' || last == '{' {
		return out
	}
	return append(out, ',')
}

// appendText is for text that is known to be UTF-8.
func appendText(out []byte, text string) []byte {
	out, _ = jsontext.AppendQuote(out, text)
	return out
}
