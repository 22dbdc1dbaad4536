package modelfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// maxReported bounds the mistakes that one error names. The later ones mostly follow from these.
const maxReported = 5

var (
	// The parsers of OpenFGA's language count from 0, and those of YAML from 1.
	parserPlace = regexp.MustCompile(`(?s)^\w+ error at line=(\d+), column=(\d+): (.*)`)
	yamlPlace   = regexp.MustCompile(`(?s)^yaml: .*?line (\d+): (.*)`)
)

// source is a file's text, or that of a model inside a store file.
type source struct {
	path, text string
	// linesAbove and indent say where in its file the text starts.
	linesAbove, indent int
	// rewrapped is set where the text's lines are not the file's, as in a quoted YAML string.
	rewrapped bool
}

// errorAt takes a line and a column of the text, counted from 0.
func (s source) errorAt(line, column int, says string) error {
	if s.rewrapped {
		says = fmt.Sprintf("in line %d of the model, %s", line+1, says)
		line, column = 0, 0
	}
	return fmt.Errorf("%s:%d:%d: %s",
		s.path, s.linesAbove+line+1, s.indent+column+1, oneLine(says))
}

// placed rewrites a parser's error, or its list of them, with places in the file.
func (s source) placed(err error) error {
	if list, isList := err.(interface{ Unwrap() []error }); isList {
		return firstFew(list.Unwrap(), s.placed)
	}
	if match := parserPlace.FindStringSubmatch(err.Error()); match != nil {
		line, _ := strconv.Atoi(match[1])
		column, _ := strconv.Atoi(match[2])
		return s.errorAt(line, column, match[3])
	}
	if match := yamlPlace.FindStringSubmatch(err.Error()); match != nil {
		return fmt.Errorf("%s:%s: this is not the YAML that it should be (%s)",
			s.path, match[1], oneLine(match[2]))
	}
	return fmt.Errorf("%s: %s", s.path, oneLine(err.Error()))
}

func firstFew(mistakes []error, place func(error) error) error {
	var placed []error
	for _, mistake := range mistakes[:min(len(mistakes), maxReported)] {
		placed = append(placed, place(mistake))
	}
	return errors.Join(placed...)
}

// beside returns the path of a file that this one names.
func (s source) beside(name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(s.path), name)
}

// firstWord passes over blank lines and comments.
func (s source) firstWord() string {
	for line := range strings.Lines(s.text) {
		if words := strings.Fields(line); len(words) > 0 && words[0][0] != '#' {
			return words[0]
		}
	}
	return ""
}
