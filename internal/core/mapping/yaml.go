package mapping

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
)

// These stop aliases that expand without end.
const (
	maxExpandedBytes = 8 * maxFileBytes
	bytesOfANode     = 32
	maxYAMLDepth     = 2 * events.MaxDepth
)

var yamlLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// reader reads one file. It notes each mistake and carries on, so that all are reported at once.
type reader struct {
	file               string
	lines              [][]rune
	problems, warnings Problems
	// expanded is the size of the file so far, with its aliases written out.
	expanded int
	compiled map[source]compilation
}

func newReader(file, text string) *reader {
	r := &reader{file: file, compiled: map[source]compilation{}}
	for line := range strings.Lines(text) {
		r.lines = append(r.lines, []rune(line))
	}
	return r
}

func (r *reader) fail(at *yaml.Node, format string, args ...any) {
	r.problems = append(r.problems, r.problem(at, format, args...))
}

func (r *reader) warn(at *yaml.Node, format string, args ...any) {
	r.warnings = append(r.warnings, r.problem(at, format, args...))
}

func (r *reader) problem(at *yaml.Node, format string, args ...any) Problem {
	says := clip(fmt.Sprintf(format, args...), maxProblemBytes)
	return Problem{File: r.file, Line: at.Line, Column: at.Column, Says: says}
}

// document returns the file's tree with no aliases and no merges, or nil.
func (r *reader) document() *yaml.Node {
	var text strings.Builder
	for _, line := range r.lines {
		text.WriteString(string(line))
	}
	var root *yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text.String()))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		switch {
		case errors.Is(err, io.EOF):
			return r.expandRoot(root)
		case err != nil:
			r.failSyntax(err)
			return nil
		case isNull(document.Content[0]):
		case root != nil:
			r.fail(&document, "this is a second YAML document: keep every input under one `inputs`")
		default:
			root = document.Content[0]
		}
	}
}

func (r *reader) failSyntax(err error) {
	line := 1
	if match := yamlLine.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
		line, _ = strconv.Atoi(match[1])
	}
	r.fail(&yaml.Node{Line: line}, "this is not valid YAML, here or just below (%s): "+
		"indent with spaces, and put quotes around a value that holds `${`, `: ` or ` #`",
		yamlLine.ReplaceAllString(err.Error(), ""))
}

func (r *reader) expandRoot(root *yaml.Node) *yaml.Node {
	if root == nil {
		r.fail(&yaml.Node{Line: 1}, "the file is empty: start it with `inputs:`")
		return nil
	}
	root = r.expand(root, 1)
	if r.expanded > maxExpandedBytes {
		return nil
	}
	return root
}

func (r *reader) expand(node *yaml.Node, depth int) *yaml.Node {
	if r.expanded > maxExpandedBytes {
		return node
	}
	r.expanded += bytesOfANode + len(node.Value)
	if r.expanded > maxExpandedBytes || depth > maxYAMLDepth {
		r.expanded = maxExpandedBytes + 1
		r.fail(node, "with its aliases written out, the file is past the limit of %d MiB "+
			"or %d levels: make it smaller", maxExpandedBytes>>20, maxYAMLDepth)
		return node
	}
	if node.Kind == yaml.AliasNode {
		return r.expand(node.Alias, depth+1)
	}
	// YAML would drop the negation from `when: ! body.deleted` without a word.
	if start := r.from(node); len(start) > 0 && start[0] == '!' && !hasStandardTag(node) {
		r.fail(node, "YAML reads a leading ! as a tag: put the whole value in quotes")
	}
	expanded := *node
	expanded.Content = make([]*yaml.Node, len(node.Content))
	for i, child := range node.Content {
		expanded.Content[i] = r.expand(child, depth+1)
	}
	if node.Kind == yaml.MappingNode && r.expanded <= maxExpandedBytes {
		expanded.Content = r.merge(&expanded)
	}
	return &expanded
}

// from returns the rest of the line on which a node starts, after its anchor if it has one.
func (r *reader) from(node *yaml.Node) []rune {
	if node.Line > len(r.lines) || node.Column > len(r.lines[node.Line-1]) {
		return nil
	}
	rest := r.lines[node.Line-1][node.Column-1:]
	if node.Anchor != "" && rest[0] == '&' {
		rest = rest[min(len(rest), 1+len(node.Anchor)):]
	}
	for len(rest) > 0 && rest[0] == ' ' {
		rest = rest[1:]
	}
	return rest
}

func hasStandardTag(node *yaml.Node) bool {
	standard := []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!map", "!!seq"}
	return node.Style&yaml.TaggedStyle != 0 && slices.Contains(standard, node.Tag)
}

// merge returns a mapping's own keys and values, and then those that "<<" brings and it lacks.
func (r *reader) merge(mapping *yaml.Node) (content []*yaml.Node) {
	var inherited []*yaml.Node
	lines := map[string]int{}
	for key, value := range pairs(mapping) {
		first, repeated := lines[key.Value]
		switch {
		case key.Kind != yaml.ScalarNode:
			r.fail(key, "this key is not text: put it in quotes")
			continue
		case repeated:
			r.fail(key, "the key %s is on line %d already: keep one", quote(key.Value), first)
			continue
		case key.ShortTag() != "!!merge":
			content = append(content, key, value)
		case value.Kind == yaml.SequenceNode:
			inherited = value.Content
		default:
			inherited = []*yaml.Node{value}
		}
		lines[key.Value] = key.Line
	}
	for _, other := range inherited {
		if other.Kind != yaml.MappingNode {
			r.fail(other, "<< merges something that has no keys: give it a mapping")
			continue
		}
		for key, value := range pairs(other) {
			if _, overridden := lines[key.Value]; !overridden {
				lines[key.Value] = key.Line
				content = append(content, key, value)
			}
		}
	}
	return content
}

// within returns the place in the file of a byte of a scalar's value. It counts what is not white
// space, which YAML folds. An escape before that byte makes the place a little early.
func (r *reader) within(scalar *yaml.Node, offset int) *yaml.Node {
	before := 0
	for _, char := range scalar.Value[:min(offset, len(scalar.Value))] {
		if !unicode.IsSpace(char) {
			before++
		}
	}
	line, column := scalar.Line, scalar.Column
	switch {
	case isBlock(scalar):
		line, column = line+1, 1
	case scalar.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0:
		column++
	}
	place := &yaml.Node{Line: scalar.Line, Column: scalar.Column}
	for ; line <= len(r.lines); line, column = line+1, 1 {
		for ; column <= len(r.lines[line-1]); column++ {
			if unicode.IsSpace(r.lines[line-1][column-1]) {
				continue
			}
			place.Line, place.Column = line, column
			if before == 0 {
				return place
			}
			before--
		}
	}
	return place
}
