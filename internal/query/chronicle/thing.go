package chronicle

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
)

// maxThingBytes is OpenFGA's limit on a subject.
const maxThingBytes = 512

// CheckThing refuses what no event can name.
func CheckThing(name string) error {
	thingType, id := tuple.Split(name)
	_, isPublic := events.PublicType(name)
	isPublic = isPublic || strings.EqualFold(name, events.Public)
	named := isPublic || (thingType != "" && id != "")
	if !named || len(name) > maxThingBytes || !usertext.IsWord(name) {
		return fmt.Errorf("%.200q is no subject or object: write it as type:id, such as user:anne",
			name)
	}
	return nil
}

// thing is a subject or an object, under every name that a fact may have for it.
type thing struct {
	// names has one name, except for a datasource: there it has each of its objects.
	names []string
	id    string
	// bareKey is the key of an event's data that names the thing by its id alone, if any does.
	bareKey string
	rules   *rules.Rules
}

func newThing(r *rules.Rules, name string) thing {
	name = explain.ResolvePublic(r, name)
	object, userset := tuple.SplitUser(name)
	thingType, id := tuple.Split(object)
	t := thing{names: []string{name}, id: id, rules: r}
	_, isDatasource := r.Datasource.ID(object)
	switch {
	case userset != "":
	case isDatasource:
		t.bareKey = "datasource_id"
		t.names = []string{fact.Datasource(id)}
		for _, objectType := range r.Datasource.Types {
			t.names = append(t.names, objectType+":"+id)
		}
	case thingType == r.Team.Type:
		t.bareKey = "team"
	}
	return t
}

// is reports whether a name is the thing, or one of its usersets.
func (t thing) is(name string) bool {
	return slices.Contains(t.names, name) || slices.Contains(t.names, objectOf(name))
}

func objectOf(subject string) string {
	object, _ := tuple.SplitUser(subject)
	return object
}

func (t thing) isNamedBy(f fact.Fact) bool {
	switch f.Kind {
	case fact.Named:
		// It is a side effect of a grant, which names the thing itself.
		return false
	case fact.Parts:
		return t.is(f.PartedList().Object)
	default:
		return t.is(f.Object) || t.is(f.Subject)
	}
}

// mayBeIn is a quick test that spares most messages their parsing. It errs only towards true.
func (t thing) mayBeIn(body []byte) bool {
	isWildcard := t.id == "*"
	mayHideIt := bytes.ContainsAny(body, "\\\x00") ||
		bytes.Contains(body, []byte("data_base64")) ||
		!utf8.Valid(body)
	return isWildcard || mayHideIt || bytes.Contains(body, []byte(t.id))
}

// jsonString matches a string, with the key whose value it is, if that comes right before.
var jsonString = regexp.MustCompile(`(?:"(\w+)"\s*:\s*)?("(?:[^"\\]|\\.)*")`)

// isMentionedIn is for a message that is no valid event, and so has no facts to ask. It may not
// even be JSON.
func (t thing) isMentionedIn(body []byte) bool {
	for _, match := range jsonString.FindAllSubmatch(body, -1) {
		var value string
		if json.Unmarshal(match[2], &value) != nil {
			continue
		}
		isBare := t.bareKey != "" && string(match[1]) == t.bareKey && value == t.id
		if isBare || t.is(explain.ResolvePublic(t.rules, value)) {
			return true
		}
	}
	return false
}
