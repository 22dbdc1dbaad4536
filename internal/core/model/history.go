package model

import (
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// History is the versions of a store's model. A tuple that one of them allowed stays in
// the store when a later one does not, and gives access again if the model rolls forward.
type History struct {
	// Versions has the newest first.
	Versions []*Model

	mentions map[string][]Mention
	writable map[string]bool
}

// Mention is a way in which tuples can have some object as their subject.
type Mention struct {
	ObjectType string
	// Userset is the subject's relation, or "" for the object itself.
	Userset string
}

// NewHistory takes the newest version first.
func NewHistory(versions ...*Model) *History {
	h := &History{Versions: versions, mentions: map[string][]Mention{}, writable: map[string]bool{}}
	for _, m := range versions {
		for objectType, relations := range m.types {
			for _, r := range relations {
				h.add(objectType, r.direct)
			}
		}
	}
	return h
}

func (h *History) add(objectType string, direct []restriction) {
	for _, allowed := range direct {
		h.writable[objectType] = true
		subjectType, userset := tuple.SplitUser(allowed.form)
		mention := Mention{ObjectType: objectType, Userset: userset}
		if !slices.Contains(h.mentions[subjectType], mention) {
			h.mentions[subjectType] = append(h.mentions[subjectType], mention)
		}
	}
}

// Mentions lists every way in which some version lets a tuple's subject be of a type.
func (h *History) Mentions(subjectType string) []Mention { return h.mentions[subjectType] }

// TakesTuples reports whether some version lets a tuple's object be of a type.
func (h *History) TakesTuples(objectType string) bool { return h.writable[objectType] }

// NarrowerSince returns the versions, from one id on, that forbid some tuple which the newest
// allows.
func (h *History) NarrowerSince(id string) []*Model {
	var narrower []*Model
	for _, m := range h.Versions[1:] {
		if m.ID >= id && h.Versions[0].allowsMoreThan(m) {
			narrower = append(narrower, m)
		}
	}
	return narrower
}

// Wider returns the earlier versions that allow some tuple which the newest forbids, since the
// model may return to one. It leaves out a version that allows no more than one already listed.
func (h *History) Wider() []*Model {
	var wider []*Model
	for _, m := range h.Versions[1:] {
		covers := func(other *Model) bool { return !m.allowsMoreThan(other) }
		if !covers(h.Versions[0]) && !slices.ContainsFunc(wider, covers) {
			wider = append(wider, m)
		}
	}
	return wider
}

func (m *Model) allowsMoreThan(other *Model) bool {
	for objectType, relations := range m.types {
		for name, r := range relations {
			for _, allowed := range r.direct {
				if !slices.Contains(other.types[objectType][name].direct, allowed) {
					return true
				}
			}
		}
	}
	return false
}
