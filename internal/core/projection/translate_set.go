package projection

import (
	"maps"
	"slices"
	"strconv"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// grantsSet states a complete list for each relation. Two words for one relation make one list.
func (t *translator) grantsSet(data events.GrantsSet) {
	t.checkLength("data.resource", data.Resource, tuple.Key{Object: data.Resource})
	wordsOf := map[string][]string{}
	for _, word := range slices.Sorted(maps.Keys(data.Grants)) {
		relation := t.grantedRelation("data.grants."+word, word, data.Resource)
		wordsOf[relation] = append(wordsOf[relation], word)
	}
	relations := slices.Sorted(maps.Keys(wordsOf))
	name, isPart := listNameOf(t.event, data.Resource)
	for _, relation := range relations {
		list := fact.Key{
			Kind:     fact.List,
			Object:   data.Resource,
			Relation: relation,
			Origin:   originOrDefault(data.Origin),
		}
		first := len(t.statements)
		for _, word := range wordsOf[relation] {
			t.grantEach("data.grants."+word, data.Grants[word], list)
		}
		if !isPart {
			word := wordsOf[relation][0]
			t.complete(list, first)
			t.last().Field = "data.grants." + word
			t.last().Value = word
		}
	}
	if isPart {
		t.part(name, data.Part.Number, relations)
	}
	t.implyLink(data.Resource)
}

// grantEach states a grant in a list's scope for each subject in a field.
func (t *translator) grantEach(listField string, subjects []string, list fact.Key) {
	objectType := tuple.Type(list.Object)
	for i, subject := range subjects {
		field := listField + "[" + strconv.Itoa(i) + "]"
		grant := list
		grant.Kind = fact.Grant
		grant.Subject = t.rules.Grantee(t.subject(field, subject), list.Relation, objectType)
		t.state(field, subject, grant, fact.Granted, nil)
	}
}
