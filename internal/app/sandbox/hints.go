package sandbox

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// The ids in the hints.
const (
	hintSubject = "anne"
	hintObject  = "wiki"
)

// example is an event for a newcomer to try, and a tuple that it leads to.
type example struct {
	data  events.Data
	gives tuple.Key
}

// exampleFor returns the first event that both the rules and the model take.
func exampleFor(r *rules.Rules, m *model.Model) (example, bool) {
	for _, candidate := range slices.Concat(ownerExamples(r), grantExamples(r, m)) {
		event := events.Event{ID: "hint", Source: "hint", Data: candidate.data}
		_, err := projection.Translate(r, event, 0)
		if err == nil && m.Forbids(candidate.gives, "") == nil {
			return candidate, true
		}
	}
	return example{}, false
}

func ownerExamples(r *rules.Rules) (all []example) {
	for _, template := range r.Datasource.Holders[rules.FieldOwner] {
		owner := events.HeldBy(template.SubjectType + ":" + hintSubject)
		all = append(all, example{
			data:  events.DatasourceCreated{DatasourceID: hintObject, Owner: owner},
			gives: template.Fill(hintSubject, hintObject),
		})
	}
	return all
}

// grantExamples has a grant of each relation that can be written, to users before other subjects.
func grantExamples(r *rules.Rules, m *model.Model) (all []example) {
	types := typesOf(m)
	for _, subjectType := range slices.Concat([]string{"user"}, types) {
		for _, objectType := range types {
			for _, relation := range m.Writable(objectType) {
				key := tuple.Key{
					User:     subjectType + ":" + hintSubject,
					Relation: relation,
					Object:   objectType + ":" + hintObject,
				}
				meansItself := r.Relation(relation, objectType) == relation &&
					r.Grantee(key.User, relation, objectType) == key.User
				if meansItself && m.Forbids(key, "") == nil {
					all = append(all, example{data: grantOf(key), gives: key})
				}
			}
		}
	}
	return all
}

func grantOf(key tuple.Key) events.GrantChanged {
	return events.GrantChanged{
		Subject:  key.User,
		Relation: key.Relation,
		Resource: key.Object,
		Action:   events.ActionGrant,
	}
}

func typesOf(m *model.Model) (types []string) {
	for _, part := range slices.Sorted(maps.Keys(m.Definitions())) {
		if name, isType := strings.CutPrefix(part, "type "); isType {
			types = append(types, name)
		}
	}
	return types
}

// json is the event as `tuplesync publish` reads it.
func (e example) json() string {
	text, _ := json.Marshal(struct { // It holds nothing but names from the model.
		Type string      `json:"type"`
		Data events.Data `json:"data"`
	}{e.data.EventType(), e.data})
	return string(text)
}

// shellWord quotes a word that a shell would otherwise split or expand.
func shellWord(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-./:"
	if strings.Trim(word, plain) == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
