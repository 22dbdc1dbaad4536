package modelfile

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/openfga/openfga/pkg/typesystem"
)

// OpenFGA validates a model that has no lines. Its messages do name the parts at fault, and this
// file finds those in the DSL.

// statement is one line of the DSL, without its comment.
type statement struct {
	source source
	line   int
	text   string
	// objectType is the type whose definition the line is in, or "".
	objectType string
}

// clue leads from one kind of message to the line that it is about.
type clue struct {
	// message is a pattern with named groups. Its group "type" limits the search to that type.
	message string
	// line is a pattern in which {NAME} is that group's text. Its first group gives the column.
	line string
}

const (
	// inDefinition matches a definition up to the start of any of its words.
	inDefinition = `^\s*define [^:]*:(?:.*[\s(\[,])?`
	wordEnd      = `(?:$|[\s)\],:(])`
	definitionOf = `^\s*define ({relation})\s*:`

	undefinedRelation = `(?:^|for )'(?P<type>[^'#]+)#(?P<relation>[^']+)'(?: relation is undef|$)`
)

// clues are tried in order.
var clues = []clue{
	{`of relation '(?P<relation>[^']+)' in object type '(?P<type>[^']+)'`, definitionOf},
	{
		`type '(?P<user>[^']+)' on '(?P<relation>[^']+)' in object type '(?P<type>[^']+)'`,
		`^\s*define {relation}\s*:.*?[\[,]\s*({user})` + wordEnd,
	},
	{undefinedRelation, inDefinition + `({relation})(?:\s*$|\)|\s+(?:or|and|but)\s)`},
	{`'(?P<userset>[^'#]+#[^']+)'(?: relation is undef|$)`, inDefinition + `({userset})` + wordEnd},
	{
		`'(?P<type>[^'#]+)#(?P<relation>[^']+)' relation is referenced in at least one tupleset`,
		inDefinition + `from\s+({relation})` + wordEnd,
	},
	{
		`condition (?P<name>\S+) is undefined for relation (?P<relation>\S+)`,
		`^\s*define {relation}\s*:.*\swith\s+({name})` + wordEnd,
	},
	{`on condition '(?P<name>[^']+)'`, `^\s*condition ({name})` + wordEnd},
	{`Conditions\[(?P<name>[^\]]+)\]`, `^\s*condition ({name})` + wordEnd},
	{`Relations\[(?P<relation>[^\]]+)\]`, definitionOf},
	{`definition of type '(?P<name>[^']+)'`, `^\s*type ({name})` + wordEnd},
	{`(?i)schema ?version`, `^\s*schema\s+(\S)`},
}

var (
	typeLine    = regexp.MustCompile(`^\s*(?:extend\s+)?type\s+(\S+)`)
	notFollowed = regexp.MustCompile(`: (\S+) does not appear as a relation in any of`)
)

// locate returns the line and the column that a message of OpenFGA's is about.
func (d draft) locate(message string) (at statement, column int, found bool) {
	all := d.statements()
	if message == typesystem.ErrDuplicateTypes.Error() {
		return repeatedType(all)
	}
	if match := notFollowed.FindStringSubmatch(message); match != nil {
		return d.deadEnd(all, match[1])
	}
	for _, c := range clues {
		objectType, line := c.read(message)
		if line == nil {
			continue
		}
		for _, s := range all {
			match := line.FindStringSubmatchIndex(s.text)
			if match != nil && (objectType == "" || objectType == s.objectType) {
				return s, s.column(match[2]), true
			}
		}
	}
	return statement{}, 0, false
}

// read returns no pattern for a message of another kind.
func (c clue) read(message string) (objectType string, line *regexp.Regexp) {
	pattern := regexp.MustCompile(c.message)
	match := pattern.FindStringSubmatch(message)
	if match == nil {
		return "", nil
	}
	var replacements []string
	for i, name := range pattern.SubexpNames() {
		replacements = append(replacements, "{"+name+"}", regexp.QuoteMeta(match[i]))
		if name == "type" {
			objectType = match[i]
		}
	}
	return objectType, regexp.MustCompile(strings.NewReplacer(replacements...).Replace(c.line))
}

func (d draft) statements() (all []statement) {
	for _, from := range d.sources {
		objectType := ""
		for i, line := range strings.Split(from.text, "\n") {
			text, _, _ := strings.Cut(line, " #")
			if match := typeLine.FindStringSubmatch(text); match != nil {
				objectType = match[1]
			}
			all = append(all, statement{source: from, line: i, text: text, objectType: objectType})
		}
	}
	return all
}

func (s statement) column(offset int) int { return utf8.RuneCountInString(s.text[:offset]) }

func repeatedType(all []statement) (at statement, column int, found bool) {
	seen := map[string]bool{}
	for _, s := range all {
		match := typeLine.FindStringSubmatchIndex(s.text)
		if match == nil {
			continue
		}
		if seen[s.objectType] {
			return s, s.column(match[2]), true
		}
		seen[s.objectType] = true
	}
	return statement{}, 0, false
}

// deadEnd finds a "relation from parent" in which no type of parent has the relation.
func (d draft) deadEnd(all []statement, relation string) (at statement, column int, found bool) {
	from := regexp.MustCompile(`[\s(:](` + regexp.QuoteMeta(relation) + `)\s+from\s+([^\s)]+)`)
	for _, s := range all {
		for _, match := range from.FindAllStringSubmatchIndex(s.text, -1) {
			if !d.leadsTo(s.objectType, s.text[match[4]:match[5]], relation) {
				return s, s.column(match[2]), true
			}
		}
	}
	return statement{}, 0, false
}

// leadsTo reports whether some type that an object's parent may have has a relation.
func (d draft) leadsTo(objectType, parent, relation string) bool {
	parentTypes := map[string]bool{}
	for _, definition := range d.model.GetTypeDefinitions() {
		if definition.GetType() != objectType {
			continue
		}
		described := definition.GetMetadata().GetRelations()[parent]
		for _, allowed := range described.GetDirectlyRelatedUserTypes() {
			parentTypes[allowed.GetType()] = true
		}
	}
	for _, definition := range d.model.GetTypeDefinitions() {
		if parentTypes[definition.GetType()] && definition.GetRelations()[relation] != nil {
			return true
		}
	}
	return false
}
