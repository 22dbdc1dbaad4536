package mapping

import (
	"strconv"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

// kind is what a field holds, in words that follow "must be".
type kind string

const (
	kindAny    kind = "JSON"
	kindText   kind = "text"
	kindTime   kind = "a time"
	kindFlag   kind = "true or false"
	kindNumber kind = "a number"
	kindList   kind = "a list"
	kindObject kind = "an object"
)

// shape is as much of a field of an event as a mapping must know. The parser of events has the
// last word on every value.
type shape struct {
	kind kind
	// sample is valid JSON for the field. It stands in for what only a message can tell.
	sample string
	// namesThings is set on a subject or an object, and on what holds them.
	namesThings bool
	// takesNull is set where null says something. Elsewhere the parser would take it for a field
	// that was left out, and so grant for ever, or with no condition.
	takesNull bool
	// keys are those of an object with fixed ones. One that ends in ? may be left out.
	keys    []string
	members map[string]*shape
	// inner is the shape of a list's items, or of the values of an object with any keys.
	inner *shape
}

var (
	anything = &shape{kind: kindAny, sample: `"x"`, takesNull: true}
	word     = oneOf("x")
	thing    = &shape{kind: kindText, sample: `"x:x"`, namesThings: true}
	holder   = &shape{kind: kindText, sample: `"x:x"`, namesThings: true, takesNull: true}
	instant  = &shape{kind: kindTime, sample: `"` + sampleTime + `"`}
	part     = objectOf(
		field{"number", &shape{kind: kindNumber, sample: "1"}},
		field{"count", &shape{kind: kindNumber, sample: strconv.Itoa(events.MaxParts)}},
	)
)

const sampleTime = "2026-01-01T00:00:00Z"

// shapes has the data of each type that a mapping may emit. tuplesync's own types are not here.
var shapes = map[string]*shape{
	events.TypeDatasourceCreated: objectOf(
		field{"datasource_id", word}, field{"creator?", holder}, field{"owner?", holder},
		field{"shared_with?", listOf(thing)}, field{"origin?", word},
	),
	events.TypeDatasourceDeleted: objectOf(field{"datasource_id", word}),
	events.TypeTeamMembershipChanged: objectOf(
		field{"team", word},
		field{"members", listOf(objectOf(
			field{"subject", thing}, field{"role", oneOf("member")}, field{"expires_at?", instant},
		))},
		field{"complete?", &shape{kind: kindFlag, sample: "true"}},
		field{"part?", part}, field{"origin?", word},
	),
	events.TypeGrantChanged: objectOf(
		field{"subject", thing}, field{"relation", word}, field{"resource", thing},
		field{"action", oneOf("grant")}, field{"origin?", word}, field{"expires_at?", instant},
		field{"condition?", objectOf(field{"name", word}, field{"context?", mapOf(anything)})},
	),
	events.TypeGrantsSet: objectOf(
		field{"resource", thing}, field{"grants", mapOf(listOf(thing))},
		field{"part?", part}, field{"origin?", word},
	),
	events.TypeTeamStatusChanged: objectOf(field{"team", word}, field{"status", oneOf("active")}),
	events.TypeSubjectStatusChanged: objectOf(
		field{"subject", thing}, field{"status", oneOf("active")},
	),
	events.TypeResourceDeleted: objectOf(field{"resource", thing}),
}

type field struct {
	key   string
	shape *shape
}

func oneOf(sample string) *shape { return &shape{kind: kindText, sample: `"` + sample + `"`} }

func listOf(item *shape) *shape {
	sample := "[" + item.sample + "]"
	return &shape{kind: kindList, sample: sample, namesThings: item.namesThings, inner: item}
}

func mapOf(value *shape) *shape {
	sample := `{"x":` + value.sample + "}"
	return &shape{kind: kindObject, sample: sample, namesThings: value.namesThings, inner: value}
}

func objectOf(fields ...field) *shape {
	s := &shape{kind: kindObject, members: map[string]*shape{}}
	var required []string
	for _, f := range fields {
		name, isOptional := strings.CutSuffix(f.key, "?")
		s.keys = append(s.keys, f.key)
		s.members[name] = f.shape
		s.namesThings = s.namesThings || f.shape.namesThings
		if !isOptional {
			required = append(required, `"`+name+`":`+f.shape.sample)
		}
	}
	s.sample = "{" + strings.Join(required, ",") + "}"
	return s
}

func (s *shape) item() *shape {
	if s.kind != kindList {
		return anything
	}
	return s.inner
}

func (s *shape) member(key string) *shape {
	if member, isKnown := s.members[key]; isKnown {
		return member
	}
	if s.kind == kindObject && s.inner != nil {
		return s.inner
	}
	return anything
}

// takes reports whether the field may hold a value of some kind.
func (s *shape) takes(k kind) bool {
	return s.kind == kindAny || k == kindAny || s.kind == k || (s.kind == kindTime && k == kindText)
}
