package oracle

import (
	"cmp"
	"slices"
	"strings"
)

// Presets names the layouts.
var Presets = []string{"caipe", "caipe-mirror", "caipe-0.6", "tenant-corpus"}

// layout is a preset, written out again from the manual.
type layout struct {
	// parts has the types of a datasource's objects.
	parts            []string
	linked, mirrored bool
	// team is the type that has members.
	team string
	// sharedRelation and sharedType are what shared_with grants.
	sharedRelation, sharedType string
	// holders has the tuples of a holder, by the field and the holder's type. Each is the text that
	// goes between the holder and the datasource's id.
	holders map[string][]string
}

var caipeHolders = map[string][]string{
	"creator user":          {" owner knowledge_base:"},
	"owner user":            {" owner knowledge_base:"},
	"owner service_account": {" owner knowledge_base:"},
	"owner team": {
		"#member reader knowledge_base:",
		"#member ingestor knowledge_base:",
		"#admin manager knowledge_base:",
	},
}

var layouts = map[string]layout{
	"caipe": {
		parts:          []string{"knowledge_base", "data_source"},
		linked:         true,
		team:           "team",
		sharedRelation: "reader",
		sharedType:     "knowledge_base",
		holders:        caipeHolders,
	},
	"caipe-mirror": {
		parts:          []string{"knowledge_base", "data_source"},
		mirrored:       true,
		team:           "team",
		sharedRelation: "reader",
		sharedType:     "knowledge_base",
		holders:        caipeHolders,
	},
	"caipe-0.6": {
		parts:          []string{"knowledge_base", "data_source", "ingestion_source"},
		linked:         true,
		team:           "team",
		sharedRelation: "reader",
		sharedType:     "knowledge_base",
		holders: map[string][]string{
			"creator user":          {" creator ingestion_source:", " creator knowledge_base:"},
			"owner user":            {" owner ingestion_source:", " owner knowledge_base:"},
			"owner service_account": {" owner ingestion_source:", " owner knowledge_base:"},
			"owner team": {
				"#member reader ingestion_source:",
				"#admin manager ingestion_source:",
			},
		},
	},
	"tenant-corpus": {
		parts:          []string{"corpus"},
		team:           "tenant",
		sharedRelation: "subscriber",
		sharedType:     "corpus",
		holders: map[string][]string{
			"creator user": {" editor corpus:"},
			"owner tenant": {" owner_tenant corpus:"},
		},
	},
}

// tenantAliases has the relation that a word stands for under tenant-corpus.
var tenantAliases = map[string]string{
	"read":      "viewer",
	"view":      "viewer",
	"edit":      "editor",
	"subscribe": "subscriber",
}

func split(t string) (user, relation, object string) {
	words := strings.Fields(t)
	return words[0], words[1], words[2]
}

func typeOf(name string) string {
	objectType, _, _ := strings.Cut(name, ":")
	return objectType
}

func idOf(object string) string {
	_, id, _ := strings.Cut(object, ":")
	return id
}

// bare is a user without its "#relation".
func bare(user string) string {
	object, _, _ := strings.Cut(user, "#")
	return object
}

func isUserset(user string) bool { return strings.Contains(user, "#") }

func isTypedPublic(subject string) bool { return strings.HasPrefix(subject, "public/") }

func wildcardOf(subject string) string { return strings.TrimPrefix(subject, "public/") + ":*" }

// Link is the link of a datasource.
func Link(id string) string { return "knowledge_base:" + id + " parent_kb data_source:" + id }

// IsLink reports whether a tuple is a link.
func IsLink(t string) bool { return strings.Contains(t, " parent_kb ") }

// Linked reports whether a preset has links.
func Linked(preset string) bool { return layouts[preset].linked }

func (l layout) isPart(object string) bool { return slices.Contains(l.parts, typeOf(object)) }

// caipeAliases has the relation that a word stands for, on most types.
var caipeAliases = map[string]string{
	"read":   "reader",
	"ingest": "ingestor",
	"manage": "manager",
	"audit":  "auditor",
	"call":   "caller",
	"own":    "owner",
	"use":    "reader",
	"admin":  "manager",
}

// relationOf is the relation that a word stands for under the caipe presets.
func relationOf(word, resourceType string) string {
	hasUsers := slices.Contains([]string{"agent", "skill", "task", "tool"}, resourceType)
	switch {
	case word == "use" && hasUsers:
		return "user"
	case word == "admin" && resourceType == "organization":
		return "admin"
	}
	return cmp.Or(caipeAliases[word], word)
}

// userOf is the user that a subject stands for under the caipe presets.
func userOf(subject, relation, resourceType string) string {
	switch {
	case subject == "public":
		return "user:*"
	case isTypedPublic(subject):
		return wildcardOf(subject)
	case !strings.HasPrefix(subject, "team:") || isUserset(subject):
		return subject
	case resourceType != "admin_surface" && (relation == "manager" || relation == "admin"):
		return subject + "#admin"
	}
	return subject + "#member"
}

func (l layout) relation(word, resourceType string) string {
	if l.team == "team" {
		return relationOf(word, resourceType)
	}
	return cmp.Or(tenantAliases[word], word)
}

func (l layout) user(subject, relation, resourceType string) string {
	switch {
	case l.team == "team":
		return userOf(subject, relation, resourceType)
	case isTypedPublic(subject):
		return wildcardOf(subject)
	case typeOf(subject) != "tenant" || isUserset(subject):
		return subject
	case relation == "parent" || relation == "owner_tenant" || relation == "subscriber":
		return subject
	case relation == "editor":
		return subject + "#admin"
	}
	return subject + "#member"
}

// copies returns an object, and under a mirror also the object that repeats its tuples.
func (l layout) copies(object string) []string {
	if l.mirrored && typeOf(object) == "knowledge_base" {
		return []string{object, "data_source:" + idOf(object)}
	}
	return []string{object}
}
