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
	team             string
	// shared is the relation and the type that shared_with grants.
	shared [2]string
	// holders has, for a field and a type of holder, what stands between the holder and the datasource's id.
	holders map[string][]string
}

var caipeHolders = map[string][]string{
	"creator user":          {" owner knowledge_base:"},
	"owner user":            {" owner knowledge_base:"},
	"owner service_account": {" owner knowledge_base:"},
	"owner team": {
		"#member reader knowledge_base:", "#member ingestor knowledge_base:", "#admin manager knowledge_base:",
	},
}

var layouts = map[string]layout{
	"caipe": {
		parts: []string{"knowledge_base", "data_source"}, linked: true,
		team: "team", shared: [2]string{"reader", "knowledge_base"}, holders: caipeHolders,
	},
	"caipe-mirror": {
		parts: []string{"knowledge_base", "data_source"}, mirrored: true,
		team: "team", shared: [2]string{"reader", "knowledge_base"}, holders: caipeHolders,
	},
	"caipe-0.6": {
		parts: []string{"knowledge_base", "data_source", "ingestion_source"}, linked: true,
		team: "team", shared: [2]string{"reader", "knowledge_base"},
		holders: map[string][]string{
			"creator user":          {" creator ingestion_source:", " creator knowledge_base:"},
			"owner user":            {" owner ingestion_source:", " owner knowledge_base:"},
			"owner service_account": {" owner ingestion_source:", " owner knowledge_base:"},
			"owner team":            {"#member reader ingestion_source:", "#admin manager ingestion_source:"},
		},
	},
	"tenant-corpus": {
		parts: []string{"corpus"},
		team:  "tenant", shared: [2]string{"subscriber", "corpus"},
		holders: map[string][]string{"creator user": {" editor corpus:"}, "owner tenant": {" owner_tenant corpus:"}},
	},
}

func typeOf(name string) string {
	objectType, _, _ := strings.Cut(name, ":")
	return objectType
}

func idOf(object string) string {
	_, id, _ := strings.Cut(object, ":")
	return id
}

func bare(user string) string {
	object, _, _ := strings.Cut(user, "#")
	return object
}

// Link is the link of a datasource.
func Link(id string) string { return "knowledge_base:" + id + " parent_kb data_source:" + id }

// IsLink reports whether a tuple is one.
func IsLink(t string) bool { return strings.Contains(t, " parent_kb ") }

// Linked reports whether a preset has links.
func Linked(preset string) bool { return layouts[preset].linked }

func (l layout) isPart(object string) bool { return slices.Contains(l.parts, typeOf(object)) }

func (l layout) relation(word, resourceType string) string {
	if l.team == "team" {
		return relationOf(word, resourceType)
	}
	return cmp.Or(map[string]string{"read": "viewer", "view": "viewer", "edit": "editor", "subscribe": "subscriber"}[word], word)
}

func (l layout) user(subject, relation, resourceType string) string {
	switch {
	case l.team == "team":
		return userOf(subject, relation, resourceType)
	case typeOf(subject) != "tenant" || subject != bare(subject):
		return subject
	case relation == "parent" || relation == "owner_tenant" || relation == "subscriber":
		return subject
	case relation == "editor":
		return subject + "#admin"
	}
	return subject + "#member"
}

// copies returns an object, and the one that repeats its tuples.
func (l layout) copies(object string) []string {
	if l.mirrored && typeOf(object) == "knowledge_base" {
		return []string{object, "data_source:" + idOf(object)}
	}
	return []string{object}
}
