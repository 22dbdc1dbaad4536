// Package rules reads the YAML that says which tuples an application's facts call for.
package rules

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// The fields of a datasource that one subject holds.
const (
	FieldCreator = "creator"
	FieldOwner   = "owner"
)

// Rules is one parsed rules file.
type Rules struct {
	Name string
	// Text is the file itself, which the ledger keeps.
	Text string
	// Digest is the same for two files that differ only in name, comments, layout, expect and
	// outgrown_by.
	Digest string

	// Public is the wildcard that the subject "public" stands for, or "".
	Public       string
	Datasource   Datasource
	Team         Team
	Expectations []Expectation

	aliases      map[string]alias
	neverGranted []string
	// outgrownBy leads from a type or a relation to the preset for models that have it.
	outgrownBy map[string]string
}

// Expectation is an answer that one tuple must give, or must not, in a linked datasource.
type Expectation struct {
	// Given may have a wildcard as its SubjectType.
	Given                Template
	Relation, ObjectType string
	Gives                bool
}

// Template is a tuple with the ids left out.
type Template struct {
	SubjectType string
	// Userset is the subject's relation, or "" for the subject itself.
	Userset    string
	Relation   string
	ObjectType string
}

// Fill returns the tuple for a subject's id and an object's id.
func (t Template) Fill(subjectID, objectID string) tuple.Key {
	user := t.SubjectType + ":" + subjectID
	if t.Userset != "" {
		user += "#" + t.Userset
	}
	return tuple.Key{User: user, Relation: t.Relation, Object: t.ObjectType + ":" + objectID}
}

// Datasource says which tuples a datasource has. Parts that the rules leave out are zero.
type Datasource struct {
	Types []string
	Link  Template
	// Holders has the templates of FieldCreator and FieldOwner.
	Holders map[string][]Template
	// SharedRelation on SharedType is what shared_with grants.
	SharedRelation, SharedType string
	// Tuples on MirrorFrom are repeated on MirrorTo.
	MirrorFrom, MirrorTo string
}

// HasLink reports whether the rules link a datasource's objects.
func (d *Datasource) HasLink() bool { return d.Link.Relation != "" }

// LinkOf returns a datasource's link.
func (d *Datasource) LinkOf(id string) tuple.Key { return d.Link.Fill(id, id) }

// IsLink reports whether a tuple uses the link's relation, whatever it links.
func (d *Datasource) IsLink(key tuple.Key) bool {
	return d.HasLink() &&
		key.Relation == d.Link.Relation &&
		tuple.Type(key.Object) == d.Link.ObjectType
}

// ID returns the id of the datasource that an object is part of.
func (d *Datasource) ID(object string) (string, bool) {
	objectType, id := tuple.Split(object)
	return id, slices.Contains(d.Types, objectType)
}

// ImpliesLink reports whether a grant on an object implies its datasource's link. It
// holds under a mirror too, so that a later move to a link finds every datasource.
func (d *Datasource) ImpliesLink(object string) bool {
	objectType := tuple.Type(object)
	return objectType == d.Link.SubjectType || objectType == d.MirrorFrom
}

// Original returns the tuple that key would be a copy of: the same one on the object that is
// mirrored or linked. It reports false if key is not on the object that gets the copies.
func (d *Datasource) Original(key tuple.Key) (tuple.Key, bool) {
	from := cmp.Or(d.MirrorFrom, d.Link.SubjectType)
	to := cmp.Or(d.MirrorTo, d.Link.ObjectType)
	objectType, id := tuple.Split(key.Object)
	original := tuple.Key{User: key.User, Relation: key.Relation, Object: from + ":" + id}
	return original, objectType == to && !d.IsLink(key)
}

// Twin returns the same tuple on the other end of a datasource's link, and whether that one is
// the copy.
func (d *Datasource) Twin(key tuple.Key) (twin tuple.Key, isCopy, exists bool) {
	if !d.HasLink() || d.MirrorTo != "" || d.IsLink(key) {
		return key, false, false
	}
	objectType, id := tuple.Split(key.Object)
	if objectType == d.Link.SubjectType {
		key.Object = d.Link.ObjectType + ":" + id
		return key, true, true
	}
	twin, exists = d.Original(key)
	return twin, false, exists
}

// Team says which tuples a team has. Type is "" when the rules have no teams.
type Team struct {
	Type string
	// Member and Admin are the relations that each role gives.
	Member, Admin []string
	// Relations has every relation that some role gives.
	Relations []string
	// Grantable has the relations on a team that are not membership.
	Grantable []string

	inGrants []meaning
}

// meaning is the userset that a bare team stands for, in grants of some relations on some types.
// An empty list matches all, and an empty userset is the team itself.
type meaning struct {
	userset          string
	types, relations []string
}

// alias is the relation that a word stands for, by the type of the resource.
type alias struct {
	byType    map[string]string
	otherwise string
}

// Relation resolves an alias, in any letter case, for a type of resource. Any other word is
// returned as it is.
func (r *Rules) Relation(word, objectType string) string {
	a, found := r.aliases[strings.ToLower(word)]
	switch {
	case found && a.byType[objectType] != "":
		return a.byType[objectType]
	case found && a.otherwise != "":
		return a.otherwise
	}
	return word
}

// NeverGranted reports whether the rules keep a relation from being granted.
func (r *Rules) NeverGranted(relation string) bool {
	return slices.ContainsFunc(r.neverGranted, func(pattern string) bool {
		matched, _ := path.Match(pattern, strings.ToLower(relation)) // Parse checked the pattern.
		return matched
	})
}

// Grantee returns the user that a subject stands for in a grant: a bare team means one of its
// usersets.
func (r *Rules) Grantee(subject, relation, objectType string) string {
	if tuple.Type(subject) != r.Team.Type || strings.Contains(subject, "#") {
		return subject
	}
	for _, m := range r.Team.inGrants {
		if !matches(m.types, objectType) || !matches(m.relations, relation) {
			continue
		}
		if m.userset == "" {
			return subject
		}
		return subject + "#" + m.userset
	}
	return subject
}

func matches(filter []string, value string) bool {
	return len(filter) == 0 || slices.Contains(filter, value)
}
