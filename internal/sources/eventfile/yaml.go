package eventfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"

	"github.com/go-json-experiment/json"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
)

// mostValues stops aliases that expand without end. An event within its limits has fewer values,
// and so has a long list that is written out.
func mostValues(text []byte) int {
	return 20*events.MaxListItems + min(len(text), events.MaxLongBytes)/8
}

var yamlLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// scalars says how YAML's numbers and truth values are read.
type scalars bool

const (
	// asText is for events, whose fields are nearly all text.
	asText scalars = false
	// withTypes is for messages, whose shape is unknown.
	withTypes scalars = true
)

// splitYAML takes documents that are each an event or a list of events.
func splitYAML(text []byte, scalars scalars) []item {
	var items []item
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return items
		}
		if err != nil {
			return append(items, brokenYAML(err))
		}
		nodes := document.Content
		if len(nodes) == 1 && nodes[0].Kind == yaml.SequenceNode {
			nodes = nodes[0].Content
		}
		for _, node := range nodes {
			if node.ShortTag() == "!!null" {
				continue
			}
			body, err := toJSON(node, mostValues(text), scalars)
			items = append(items, item{line: node.Line, body: body, err: err})
		}
	}
}

func toJSON(event *yaml.Node, room int, scalars scalars) ([]byte, error) {
	c := converter{room: room}
	tree, err := c.convert(event, scalars == withTypes, 1)
	if err != nil {
		return nil, err
	}
	return json.Marshal(tree)
}

func brokenYAML(err error) item {
	line := 1
	if match := yamlLine.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
		line, _ = strconv.Atoi(match[1])
	}
	problem := yamlLine.ReplaceAllString(err.Error(), "")
	err = fmt.Errorf("this is not valid YAML (%s): "+
		"indent with spaces, and quote values that hold : or #", problem)
	return item{line: line, err: err}
}

// converter turns one event into plain values, while it has room for more.
type converter struct{ room int }

// convert keeps scalars as they are written unless typed is set, so that the team 007
// does not become 7, and a time with no zone is not given one.
func (c *converter) convert(node *yaml.Node, typed bool, depth int) (any, error) {
	c.room--
	if c.room < 0 || depth > 2*events.MaxDepth {
		return nil, fmt.Errorf("the event is past the limits of %d list items and %d levels: "+
			"make it smaller", events.MaxListItems, events.MaxDepth)
	}
	switch node.Kind {
	case yaml.AliasNode:
		return c.convert(node.Alias, typed, depth+1)
	case yaml.MappingNode:
		return c.mapping(node, typed, depth)
	case yaml.SequenceNode:
		return c.sequence(node, typed, depth)
	default:
		return scalar(node, typed)
	}
}

func scalar(node *yaml.Node, typed bool) (any, error) {
	switch tag := node.ShortTag(); {
	case tag == "!!null":
		return nil, nil
	case typed && tag == "!!bool":
		var flag bool
		err := node.Decode(&flag)
		return flag, err
	case typed && isNumber(node):
		return number(node)
	}
	return node.Value, nil
}

func (c *converter) sequence(node *yaml.Node, typed bool, depth int) (any, error) {
	list := make([]any, len(node.Content))
	for i, child := range node.Content {
		value, err := c.convert(child, typed, depth+1)
		if err != nil {
			return nil, err
		}
		list[i] = value
	}
	return list, nil
}

func (c *converter) mapping(node *yaml.Node, typed bool, depth int) (any, error) {
	object := map[string]any{}
	// inherited has the mappings that a "<<" key merges in.
	var inherited []map[string]any
	for i := 0; i+1 < len(node.Content); i += 2 {
		key, line := node.Content[i], node.Content[i].Line
		if key.Kind == yaml.AliasNode {
			key = key.Alias
		}
		// Only these fields of an event hold anything but text.
		holdsTypes := key.Value == "complete" || key.Value == "context" || key.Value == "part"
		value, err := c.convert(node.Content[i+1], typed || holdsTypes, depth+1)
		_, repeated := object[key.Value]
		switch isMerge := key.ShortTag() == "!!merge"; {
		case err != nil:
		case key.Kind != yaml.ScalarNode:
			err = fmt.Errorf("the key on line %d is not text: put it in quotes", line)
		case isMerge && inherited != nil:
			// YAML forbids it, and the readers that take it differ on which one wins.
			err = fmt.Errorf(`the key "<<" comes again on line %d: `+
				`merge several with "<<: [*first, *second]"`, line)
		case isMerge:
			inherited, err = mappingsToMerge(value, line)
		case repeated:
			err = fmt.Errorf("the key %q comes again on line %d: "+
				"start each event with \"- \", or put --- between them", key.Value, line)
		default:
			object[key.Value] = value
		}
		if err != nil {
			return nil, err
		}
	}
	inherit(object, inherited)
	return object, nil
}

// mappingsToMerge takes one mapping or a list of them. Without an error it never returns nil.
func mappingsToMerge(value any, line int) ([]map[string]any, error) {
	list, isList := value.([]any)
	if !isList {
		list = []any{value}
	}
	mappings := make([]map[string]any, len(list))
	for i, item := range list {
		mapping, isMapping := item.(map[string]any)
		if !isMapping {
			return nil, fmt.Errorf(`the key "<<" on line %d merges something that has no keys: `+
				`give it a mapping, or a list of them`, line)
		}
		mappings[i] = mapping
	}
	return mappings, nil
}

// inherit lets the object's own keys win, and then those of the earlier mapping.
func inherit(object map[string]any, mappings []map[string]any) {
	for _, mapping := range mappings {
		for key, value := range mapping {
			if _, overridden := object[key]; !overridden {
				object[key] = value
			}
		}
	}
}
