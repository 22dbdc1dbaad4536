package oracle

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Model is a version of one model. The zero value is the widest, which fits every preset.
type Model struct {
	// Unlinked has no link, so only the presets without one fit it.
	Unlinked bool
	// PeopleOnly lets no service account be a reader or a member.
	PeopleOnly bool
	// Appeals lets the blocked appeal, so that their relation gives as well as denies.
	Appeals bool
}

var (
	owners  = []string{"user", "service_account"}
	readers = []string{"user", "user:*", "service_account", "team#member"}
	stock   = map[string][]string{
		"owner":    owners,
		"creator":  {"user"},
		"reader":   readers,
		"manager":  {"user", "team#admin"},
		"ingestor": {"user", "team#member"},
	}
	stockPermissions = map[string][]string{
		"can_manage": {"owner", "manager"},
		"can_ingest": {"owner", "manager", "ingestor"},
		"can_read":   {"owner", "manager", "reader"},
		"can_audit":  {"creator"},
	}
)

// writable has the forms of subject that each relation of each type takes. It leaves out the link.
var writable = map[string]map[string][]string{
	"team":             {"admin": owners, "member": owners},
	"tenant":           {"admin": owners, "member": owners, "parent": {"tenant"}},
	"knowledge_base":   stock,
	"data_source":      stock,
	"ingestion_source": stock,
	"corpus": {
		"owner_tenant": {"tenant"},
		"subscriber":   {"tenant"},
		"editor":       {"user", "tenant#admin"},
		"viewer":       {"user", "tenant#member"},
	},
	"agent": {
		"reader":  append([]string{"service_account:*"}, readers...),
		"viewer":  {"user", "tenant#member"},
		"blocked": {"user", "team#member", "tenant#member"},
	},
}

// permissions has the ways to get each permission of each type. It leaves out the link.
var permissions = map[string]map[string][]string{
	"knowledge_base":   stockPermissions,
	"data_source":      stockPermissions,
	"ingestion_source": stockPermissions,
	"corpus": {
		"can_edit": {"editor", "admin from owner_tenant"},
		"can_read": {
			"editor",
			"viewer",
			"admin from owner_tenant",
			"member from owner_tenant",
			"member from subscriber",
		},
	},
	"agent": {"can_read": {"reader"}, "can_view": {"viewer"}},
}

func (m Model) forms(objectType, relation string) []string {
	if objectType == "data_source" && relation == "parent_kb" && !m.Unlinked {
		return []string{"knowledge_base"}
	}
	forms := writable[objectType][relation]
	if m.PeopleOnly && relation != "owner" {
		isAccount := func(form string) bool { return form == "service_account" }
		return slices.DeleteFunc(slices.Clone(forms), isAccount)
	}
	return forms
}

// Takes reports whether a tuple may be written.
func (m Model) Takes(t string) bool {
	user, relation, object := split(t)
	return slices.Contains(m.forms(typeOf(object), relation), formOf(user))
}

// OnlyDenies reports whether a tuple's relation is only ever subtracted. The zero value also
// answers for ModelText.
func (m Model) OnlyDenies(t string) bool {
	_, relation, _ := split(t)
	return relation == "blocked" && !m.Appeals
}

// formOf is a user as a model names it, such as "user", "user:*" or "team#member".
func formOf(user string) string {
	if idOf(user) == "*" {
		return user
	}
	userset := strings.TrimPrefix(user, bare(user))
	return typeOf(user) + userset
}

// Relations lists the relations of a type that take tuples. It leaves out the link.
func Relations(objectType string) []string {
	return slices.Sorted(maps.Keys(writable[objectType]))
}

// Permissions lists the computed relations of a type.
func Permissions(objectType string) []string {
	return slices.Sorted(maps.Keys(permissions[objectType]))
}

// Gives returns the questions that one tuple answers with yes for its own subject, given a store's
// links. A tuple whose subject is a tenant answers for that tenant's usersets. It does not follow
// a wildcard or a team to the users in it.
func (m Model) Gives(t string, tuples map[string]bool) (questions []string) {
	if !m.Takes(t) || IsLink(t) {
		return nil
	}
	user, relation, object := split(t)
	if permissions[typeOf(object)] == nil {
		return []string{t}
	}
	objects := []string{object}
	if typeOf(object) == "knowledge_base" && !m.Unlinked && tuples[Link(idOf(object))] {
		objects = append(objects, "data_source:"+idOf(object))
	}
	for permission, ways := range permissions[typeOf(object)] {
		for _, way := range ways {
			userset, through, _ := strings.Cut(way, " from ")
			for _, each := range objects {
				if way == relation {
					questions = append(questions, user+" "+permission+" "+each)
				} else if through == relation {
					questions = append(questions, user+"#"+userset+" "+permission+" "+each)
				}
			}
		}
	}
	return questions
}

// DSL is the model as OpenFGA takes it.
func (m Model) DSL() string {
	var text strings.Builder
	text.WriteString("model\n  schema 1.1\ntype user\ntype service_account\n")
	for _, objectType := range slices.Sorted(maps.Keys(writable)) {
		fmt.Fprintf(&text, "type %s\n  relations\n", objectType)
		for _, relation := range append(Relations(objectType), "parent_kb") {
			if forms := m.forms(objectType, relation); forms != nil {
				fmt.Fprintf(&text, "    define %s: [%s]\n", relation, strings.Join(forms, ", "))
			}
		}
		for _, permission := range Permissions(objectType) {
			ways := strings.Join(permissions[objectType][permission], " or ")
			if m.forms(objectType, "parent_kb") != nil {
				ways += " or " + permission + " from parent_kb"
			}
			fmt.Fprintf(&text, "    define %s: %s\n", permission, ways)
		}
		// It is none of the Permissions, since no one tuple answers it.
		if m.forms(objectType, "blocked") != nil {
			text.WriteString("    define can_comment: reader but not blocked\n")
			if m.Appeals {
				text.WriteString("    define can_appeal: blocked\n")
			}
		}
	}
	return text.String()
}
