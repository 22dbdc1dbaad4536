// Package modelcheck holds models against rules, and against each other. It does no I/O.
package modelcheck

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Results of a check.
const (
	Passed  = "ok"
	Warning = "warning"
	Failed  = "failed"
)

// Finding is the result of one check.
type Finding struct {
	Model  string `json:"model"`
	Result string `json:"result"`
	Says   string `json:"says"`
}

// Check holds a model against what the rules need and expect of it.
func Check(name string, m *model.Model, r *rules.Rules) []Finding {
	var findings []Finding
	add := func(passed bool, says, otherwise string) {
		if passed {
			findings = append(findings, Finding{Model: name, Result: Passed, Says: says})
		} else {
			findings = append(findings, Finding{Model: name, Result: Failed, Says: otherwise})
		}
	}
	misfit := r.Fit(m)
	add(misfit == nil, fmt.Sprintf("the rules %q fit", r.Name), fmt.Sprint(misfit))
	for _, warning := range r.Warnings(m) {
		findings = append(findings, Finding{Model: name, Result: Warning, Says: warning})
	}

	for _, e := range r.Expectations {
		given := e.Given.Fill("u", "x")
		question := tuple.Key{User: given.User, Relation: e.Relation, Object: e.ObjectType + ":x"}
		if wildcard, isPublic := strings.CutSuffix(given.User, ":*:u"); isPublic {
			given.User, question.User = wildcard+":*", wildcard+":u"
		}
		says := fmt.Sprintf("%s as direct %s of %s %%s %s on %s", e.Given.SubjectType, given.Relation, e.Given.ObjectType, e.Relation, e.ObjectType)
		gets, getsNot := fmt.Sprintf(says, "gets"), fmt.Sprintf(says, "does not get")
		if answer := m.Answers(question, []tuple.Key{given, r.Datasource.LinkOf("x")}); e.Gives {
			add(answer, gets, getsNot+", and should: check how "+e.Relation+" is defined")
		} else {
			add(!answer, getsNot, gets+", and should not: check how "+e.Relation+" is defined")
		}
	}

	var writable []string
	for part := range m.Definitions() {
		if objectType, relation := tuple.SplitUser(part); r.NeverGranted(relation) && slices.Contains(m.Writable(objectType), relation) {
			writable = append(writable, part)
		}
	}
	slices.Sort(writable)
	add(len(writable) == 0, "no computed relation can be written", strings.Join(writable, ", ")+" can be written directly: take the [...] out")
	return findings
}

// Compare names each type, relation and condition on which two models differ.
func Compare(nameA string, a *model.Model, nameB string, b *model.Model) []Finding {
	name, inA, inB := nameA+" and "+nameB, a.Definitions(), b.Definitions()
	parts := maps.Clone(inA)
	maps.Copy(parts, inB)
	var findings []Finding
	for _, part := range slices.Sorted(maps.Keys(parts)) {
		// A type that one of them lacks is named once, not with each of its relations.
		if objectType, relation := tuple.SplitUser(part); inA[part] != inB[part] && (relation == "" || a.HasType(objectType) == b.HasType(objectType)) {
			says := fmt.Sprintf("%s is %q in the first and %q in the second", part, cmp.Or(inA[part], "absent"), cmp.Or(inB[part], "absent"))
			findings = append(findings, Finding{Model: name, Result: Failed, Says: says})
		}
	}
	if len(findings) == 0 {
		return []Finding{{Model: name, Result: Passed, Says: "they agree on every relation"}}
	}
	return findings
}

// LostWithMirror says what the holders of mirrored tuples lose when a link replaces the
// mirror, since a link passes on only what the model has it pass on.
func LostWithMirror(m *model.Model, from, to *rules.Rules, leaving []tuple.Key) []string {
	mirror := from.Datasource
	if mirror.MirrorTo == "" || to.Datasource.MirrorTo != "" {
		return nil
	}
	counts := map[string]int{}
	for _, copied := range leaving {
		objectType, id := tuple.Split(copied.Object)
		if objectType != mirror.MirrorTo {
			continue
		}
		staying := []tuple.Key{{User: copied.User, Relation: copied.Relation, Object: mirror.MirrorFrom + ":" + id}, to.Datasource.LinkOf(id)}
		for _, relation := range m.Relations(objectType) {
			question := tuple.Key{User: copied.User, Relation: relation, Object: copied.Object}
			if to.NeverGranted(relation) && m.Answers(question, []tuple.Key{copied}) && !m.Answers(question, staying) {
				counts[fmt.Sprintf("%s of %s will no longer give %s on %s", copied.Relation, mirror.MirrorFrom, relation, objectType)]++
			}
		}
	}
	var losses []string
	for _, loss := range slices.Sorted(maps.Keys(counts)) {
		losses = append(losses, fmt.Sprintf("%s (%d of the tuples)", loss, counts[loss]))
	}
	return losses
}
