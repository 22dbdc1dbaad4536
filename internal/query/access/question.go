package access

import (
	"iter"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// Question has either a Subject or a Resource.
type Question struct {
	Subject, Resource string
	// Relation is "" for all.
	Relation string
	// Type is that of the other end, or "" for all. With a Resource it may be a userset's, as in
	// "team#member".
	Type string
}

// Check refuses what is wrong under any model.
func (q Question) Check() error {
	if (q.Subject == "") == (q.Resource == "") {
		return walk.Invalid("give either a subject, such as user:anne, " +
			"or a resource, such as knowledge_base:runbooks")
	}
	return nil
}

// candidates has a finding for each row that there can be.
func (q Question) candidates(w paths.Walk, r *rules.Rules) (iter.Seq[paths.Finding], error) {
	if err := q.Check(); err != nil {
		return nil, err
	}
	if q.Resource != "" {
		return q.audience(w, r)
	}
	targets, err := targetsOf(w.Model, r, q.Type, q.Relation)
	if err != nil {
		return nil, err
	}
	subject := explain.ResolvePublic(r, q.Subject)
	if err := walk.CheckSubject(w.Model, subject); err != nil {
		return nil, err
	}
	reaches := func(target paths.Target) bool { return paths.CanReach(w.Model, subject, target) }
	if tuple.Type(subject) == r.Team.Type && !slices.ContainsFunc(targets, reaches) {
		// The model gives a bare team none of these, so it means a userset, as in a grant.
		subject = r.Grantee(subject, r.Relation(q.Relation, q.Type), q.Type)
	}
	return w.Reach(subject, targets)
}

func (q Question) audience(w paths.Walk, r *rules.Rules) (iter.Seq[paths.Finding], error) {
	if err := walk.CheckObject(w.Model, q.Resource); err != nil {
		return nil, err
	}
	targets, err := targetsOf(w.Model, r, tuple.Type(q.Resource), q.Relation)
	if err != nil {
		return nil, err
	}
	relations := make([]string, len(targets))
	for i, target := range targets {
		relations[i] = target.Relation
	}
	forms := []string{q.Type}
	subjectType, userset, isUserset := strings.Cut(q.Type, "#")
	switch {
	case q.Type == "":
		forms = w.Model.TypeNames()
	case isUserset:
		err = walk.CheckRelation(w.Model, subjectType, userset)
	default:
		err = walk.CheckType(w.Model, subjectType)
	}
	if err != nil {
		return nil, err
	}
	return w.Audience(q.Resource, relations, forms)
}

// targetsOf takes "" for every type, or every relation. A typo is an error, since an empty list
// would say that nobody has access.
func targetsOf(
	live *model.Model, r *rules.Rules, onlyType, word string,
) (targets []paths.Target, err error) {
	types := live.TypeNames()
	if onlyType != "" {
		types = []string{onlyType}
		err = walk.CheckType(live, onlyType)
	}
	for _, objectType := range types {
		for _, relation := range live.Relations(objectType) {
			if word == "" || relation == explain.ResolveRelation(r, live, word, objectType) {
				targets = append(targets, paths.Target{Type: objectType, Relation: relation})
			}
		}
	}
	switch {
	case err != nil || len(targets) > 0 || word == "":
		return targets, err
	case onlyType != "":
		return nil, walk.CheckRelation(live, onlyType, word)
	}
	return nil, walk.Invalid("the model has no relation %.60q: check the spelling", word)
}
