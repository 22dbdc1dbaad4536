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
	findings := []Finding{checkFit(m, r)}
	for _, warning := range r.Warnings(m) {
		findings = append(findings, Finding{Result: Warning, Says: warning})
	}
	for _, expected := range r.Expectations {
		findings = append(findings, checkExpectation(m, r, expected))
	}
	findings = append(findings, checkComputed(m, r))
	if spared := m.Subtracted(); len(spared) > 0 {
		findings = append(findings, passed("a suspension or an archiving keeps the tuples of "+
			strings.Join(spared, ", ")+", which the model only subtracts: "+
			"if one of them also gives access, define a can_ relation from it"))
	}
	for i := range findings {
		findings[i].Model = name
	}
	return findings
}

func passed(says string) Finding { return Finding{Result: Passed, Says: says} }

func failed(says string) Finding { return Finding{Result: Failed, Says: says} }

func checkFit(m *model.Model, r *rules.Rules) Finding {
	if err := r.Fit(m); err != nil {
		return failed(err.Error())
	}
	return passed(fmt.Sprintf("the rules %q fit", r.Name))
}

// checkExpectation asks the model about a store that has only the given tuple and the link.
func checkExpectation(m *model.Model, r *rules.Rules, expected rules.Expectation) Finding {
	const userID, datasourceID = "u", "x"
	given := expected.Given.Fill(userID, datasourceID)
	question := tuple.Key{
		User:     given.User,
		Relation: expected.Relation,
		Object:   expected.ObjectType + ":" + datasourceID,
	}
	if userType, isPublic := strings.CutSuffix(given.User, ":*:"+userID); isPublic {
		// A wildcard takes no id. It is given to everyone, and the question is about one of them.
		given.User = userType + ":*"
		question.User = userType + ":" + userID
	}
	gets := m.Answers(question, []tuple.Key{given, r.Datasource.LinkOf(datasourceID)})

	verb, should := "gets", "should not"
	if !gets {
		verb, should = "does not get", "should"
	}
	says := fmt.Sprintf("%s as direct %s of %s %s %s on %s",
		expected.Given.SubjectType, given.Relation, expected.Given.ObjectType,
		verb, expected.Relation, expected.ObjectType)
	if gets == expected.Gives {
		return passed(says)
	}
	return failed(says + ", and " + should + ": check how " + expected.Relation + " is defined")
}

// checkComputed looks for relations that the rules never grant, and that take tuples all the same.
func checkComputed(m *model.Model, r *rules.Rules) Finding {
	var writable []string
	for part := range m.Definitions() {
		objectType, relation := tuple.SplitUser(part)
		if r.NeverGranted(relation) && slices.Contains(m.Writable(objectType), relation) {
			writable = append(writable, part)
		}
	}
	if len(writable) == 0 {
		return passed("no computed relation can be written")
	}
	slices.Sort(writable)
	return failed(strings.Join(writable, ", ") + " can be written directly: take the [...] out")
}

// Compare names each type, relation and condition on which two models differ.
func Compare(nameA string, a *model.Model, nameB string, b *model.Model) []Finding {
	name := nameA + " and " + nameB
	inA, inB := a.Definitions(), b.Definitions()
	parts := maps.Clone(inA)
	maps.Copy(parts, inB)
	var findings []Finding
	for _, part := range slices.Sorted(maps.Keys(parts)) {
		if inA[part] == inB[part] {
			continue
		}
		// A type that one of them lacks is named once, not with each of its relations.
		objectType, relation := tuple.SplitUser(part)
		if relation != "" && a.HasType(objectType) != b.HasType(objectType) {
			continue
		}
		says := fmt.Sprintf("%s is %q in the first and %q in the second",
			part, cmp.Or(inA[part], "absent"), cmp.Or(inB[part], "absent"))
		findings = append(findings, Finding{Model: name, Result: Failed, Says: says})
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
		original := copied
		original.Object = mirror.MirrorFrom + ":" + id
		before := []tuple.Key{copied}
		after := []tuple.Key{original, to.Datasource.LinkOf(id)}
		for _, relation := range m.Relations(objectType) {
			if !to.NeverGranted(relation) {
				// Applications ask only about the computed relations.
				continue
			}
			question := tuple.Key{User: copied.User, Relation: relation, Object: copied.Object}
			if m.Answers(question, before) && !m.Answers(question, after) {
				loss := fmt.Sprintf("%s of %s will no longer give %s on %s",
					copied.Relation, mirror.MirrorFrom, relation, objectType)
				counts[loss]++
			}
		}
	}
	var losses []string
	for _, loss := range slices.Sorted(maps.Keys(counts)) {
		losses = append(losses, fmt.Sprintf("%s (%d of the tuples)", loss, counts[loss]))
	}
	return losses
}
