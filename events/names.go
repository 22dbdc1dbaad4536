package events

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// OpenFGA's limits on the parts of a tuple.
const (
	maxUserBytes     = 512
	maxObjectRunes   = 256
	maxRelationRunes = 50
)

// rule checks one value, and returns "" when nothing is wrong with it.
type rule func(value string) (problem, remedy string)

func checkID(id string) (problem, remedy string) {
	switch id {
	case "":
		return "has an empty id", "give the id"
	case "*":
		return "has the id *", `name one thing; for everyone, use the subject "public"`
	}
	for _, r := range id {
		switch {
		case r == ':' || r == '#':
			return fmt.Sprintf("has an id that holds %q", r), "give the bare id, without : or #"
		case unicode.IsSpace(r):
			return "has an id that holds white space", "remove it"
		case unicode.IsControl(r):
			return "has an id that holds a control character", "remove it"
		}
	}
	return "", ""
}

func isName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r == ':' || r == '#' || r == '@' || unicode.IsSpace(r) || unicode.IsControl(r)
	})
}

// checkObject allows the longer limit of a subject, since a deletion may name one.
func checkObject(object string) (problem, remedy string) {
	objectType, id, found := strings.Cut(object, ":")
	if !found || !isName(objectType) {
		return "has no valid type", "write it as type:id, such as user:anne"
	}
	if len(object) > maxUserBytes && utf8.RuneCountInString(object) > maxObjectRunes {
		return fmt.Sprintf("is too long for OpenFGA (%d characters for an object, %d bytes for a subject)", maxObjectRunes, maxUserBytes), "use a shorter id"
	}
	return checkID(id)
}

func checkSubject(subject string) (problem, remedy string) {
	if strings.EqualFold(subject, Public) {
		return "", ""
	}
	if len(subject) > maxUserBytes {
		return fmt.Sprintf("is too long for OpenFGA (%d bytes for a subject)", maxUserBytes), "use a shorter id"
	}
	object, relation, isUserset := strings.Cut(subject, "#")
	if isUserset && !isName(relation) {
		return "has no valid relation after #", "write a userset as team:platform#member; an id cannot hold #"
	}
	return checkObject(object)
}

func checkTupleUser(user string) (problem, remedy string) {
	if userType, isWildcard := strings.CutSuffix(user, ":*"); isWildcard && isName(userType) {
		return "", ""
	}
	if strings.EqualFold(user, Public) {
		return "is not a tuple's user", "write the wildcard, such as user:*"
	}
	return checkSubject(user)
}

func checkRelation(relation string) (problem, remedy string) {
	if !isName(relation) || utf8.RuneCountInString(relation) > maxRelationRunes {
		return "is not a relation's name", fmt.Sprintf("use at most %d characters, without :, #, @ or white space", maxRelationRunes)
	}
	return "", ""
}

func checkConditionName(name string) (problem, remedy string) {
	if len(name) > maxObjectRunes || strings.ContainsFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		return "is not a condition's name", "use the name that the model gives it"
	}
	return "", ""
}
