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

// maxYAMLValues stops aliases that expand without end. An event within its limits has fewer.
const maxYAMLValues = 20 * events.MaxListItems

var yamlLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// splitYAML takes documents that are each an event or a list of events.
func splitYAML(text []byte) []item {
	var items []item
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return items
		} else if err != nil {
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
			found := item{line: node.Line}
			var tree any
			if tree, found.err = new(converter).convert(node, false, 1); found.err == nil {
				found.body, found.err = json.Marshal(tree)
			}
			items = append(items, found)
		}
	}
}

func brokenYAML(err error) item {
	line := 1
	if match := yamlLine.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
		line, _ = strconv.Atoi(match[1])
	}
	return item{line: line, err: fmt.Errorf("this is not valid YAML (%s): indent with spaces, and quote values that hold : or #", yamlLine.ReplaceAllString(err.Error(), ""))}
}

type converter struct{ values int }

// convert keeps scalars as they are written unless typed is set, so that the team 007
// does not become 7, and a time with no zone is not given one.
func (c *converter) convert(node *yaml.Node, typed bool, depth int) (any, error) {
	if c.values++; c.values > maxYAMLValues || depth > 2*events.MaxDepth {
		return nil, fmt.Errorf("the event is past the limits of %d list items and %d levels: make it smaller", events.MaxListItems, events.MaxDepth)
	}
	switch node.Kind {
	case yaml.AliasNode:
		return c.convert(node.Alias, typed, depth+1)
	case yaml.MappingNode:
		return c.mapping(node, typed, depth)
	case yaml.SequenceNode:
		list := make([]any, len(node.Content))
		for i, child := range node.Content {
			var err error
			if list[i], err = c.convert(child, typed, depth+1); err != nil {
				return nil, err
			}
		}
		return list, nil
	default:
	}
	switch tag := node.ShortTag(); {
	case tag == "!!null":
		return nil, nil
	case typed && (tag == "!!bool" || tag == "!!int" || tag == "!!float"):
		var value any
		err := node.Decode(&value)
		return value, err
	}
	return node.Value, nil
}

func (c *converter) mapping(node *yaml.Node, typed bool, depth int) (any, error) {
	object, inherited := map[string]any{}, map[string]any{}
	for i := 0; i+1 < len(node.Content); i += 2 {
		key := node.Content[i]
		value, err := c.convert(node.Content[i+1], typed || key.Value == "complete" || key.Value == "context", depth+1)
		if err != nil {
			return nil, err
		}
		if merged, isMapping := value.(map[string]any); isMapping && key.ShortTag() == "!!merge" {
			inherited = merged
			continue
		}
		if _, repeated := object[key.Value]; repeated {
			return nil, fmt.Errorf("the key %q comes again on line %d: start each event with \"- \", or put --- between them", key.Value, key.Line)
		}
		object[key.Value] = value
	}
	for key, value := range inherited {
		if _, overridden := object[key]; !overridden {
			object[key] = value
		}
	}
	return object, nil
}
