package explain

import (
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/usertext"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// CheckQuestion refuses what cannot be a tuple, which OpenFGA would read as a filter.
func CheckQuestion(key tuple.Key) error {
	_, isPublic := events.PublicType(key.User)
	hasSubject := hasTypeAndID(key.User) || isPublic || strings.EqualFold(key.User, events.Public)
	complete := hasSubject && key.Relation != "" && hasTypeAndID(key.Object)
	if !complete || key.TooLong() || !usertext.IsWord(key.User+key.Relation+key.Object) {
		return fmt.Errorf("%.200q is not a tuple: give a subject, a relation and an object, "+
			"such as user:anne member team:platform", key)
	}
	return nil
}

func hasTypeAndID(object string) bool {
	objectType, id := tuple.Split(object)
	return objectType != "" && id != ""
}

// resolve turns the words of a grant, such as an alias or a bare team, into those of its tuple.
// It leaves alone whatever already means something to the model.
func resolve(r *rules.Rules, live *model.Model, key tuple.Key) tuple.Key {
	objectType := tuple.Type(key.Object)
	key.Relation = ResolveRelation(r, live, key.Relation, objectType)
	key.User = ResolvePublic(r, key.User)
	if !paths.CanReach(live, key.User, paths.Target{Type: objectType, Relation: key.Relation}) {
		key.User = r.Grantee(key.User, key.Relation, objectType)
	}
	return key
}

// ResolveRelation returns a word itself if a type has such a relation, and else what it is an
// alias for.
func ResolveRelation(r *rules.Rules, live *model.Model, word, objectType string) string {
	if live.HasRelation(objectType, word) {
		return word
	}
	return r.Relation(word, objectType)
}

// ResolvePublic returns the wildcard for "public" or "public/TYPE", and any other subject as it is.
func ResolvePublic(r *rules.Rules, subject string) string {
	if subjectType, isPublic := events.PublicType(subject); isPublic {
		return subjectType + ":*"
	}
	if strings.EqualFold(subject, events.Public) && r.Public != "" {
		return r.Public
	}
	return subject
}
