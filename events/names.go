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

func anyText(string) (problem, remedy string) { return "", "" }

func checkID(id string) (problem, remedy string) {
	switch id {
	case "":
		return "has an empty id", "give the id"
	case "*":
		return "has the id *",
			`name one thing; for everyone, use the subject "public" or "public/TYPE"`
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

// isName reports whether OpenFGA takes a word as the name of a type or a relation.
func isName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r == ':' || r == '#' || r == '@' || unicode.IsSpace(r) || unicode.IsControl(r)
	})
}

// checkObject refuses for its length only what is too long both as an object and as a subject,
// since a deletion may name either.
func checkObject(object string) (problem, remedy string) {
	objectType, id, found := strings.Cut(object, ":")
	if !found || !isName(objectType) {
		return "has no valid type", "write it as type:id, such as user:anne"
	}
	if len(object) > maxUserBytes && utf8.RuneCountInString(object) > maxObjectRunes {
		problem = fmt.Sprintf(
			"is too long for OpenFGA (%d characters for an object, %d bytes for a subject)",
			maxObjectRunes, maxUserBytes)
		return problem, "use a shorter id"
	}
	return checkID(id)
}

func checkSubject(subject string) (problem, remedy string) {
	if strings.EqualFold(subject, Public) {
		return "", ""
	}
	if len(subject) > maxUserBytes {
		problem = fmt.Sprintf("is too long for OpenFGA (%d bytes for a subject)", maxUserBytes)
		return problem, "use a shorter id"
	}
	if subjectType, isTyped := PublicType(subject); isTyped {
		if !isName(subjectType) {
			return "has no valid type after the slash", "write it as public/employee"
		}
		return "", ""
	}
	object, relation, isUserset := strings.Cut(subject, "#")
	if isUserset && !isName(relation) {
		return "has no valid relation after #",
			"write a userset as team:platform#member; an id cannot hold #"
	}
	return checkObject(object)
}

// checkOneSubject takes neither a userset nor a wildcard.
func checkOneSubject(subject string) (problem, remedy string) {
	if isPublic(subject) || strings.Contains(subject, "#") || strings.HasSuffix(subject, ":*") {
		return "is more than one subject", "name one, as type:id, such as user:anne"
	}
	return checkSubject(subject)
}

func isPublic(subject string) bool {
	_, isTyped := PublicType(subject)
	return isTyped || strings.EqualFold(subject, Public)
}

// checkTupleUser is for an exact tuple, where a wildcard is written out and "public" is no alias.
func checkTupleUser(user string) (problem, remedy string) {
	if userType, isWildcard := strings.CutSuffix(user, ":*"); isWildcard && isName(userType) {
		return "", ""
	}
	if isPublic(user) {
		return "is not a tuple's user", "write the wildcard, such as user:*"
	}
	return checkSubject(user)
}

func checkRelation(relation string) (problem, remedy string) {
	if !isName(relation) || utf8.RuneCountInString(relation) > maxRelationRunes {
		remedy = fmt.Sprintf("use at most %d characters, without :, #, @ or white space",
			maxRelationRunes)
		return "is not a relation's name", remedy
	}
	return "", ""
}

func checkConditionName(name string) (problem, remedy string) {
	isSpaceOrControl := func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }
	if len(name) > maxObjectRunes || strings.ContainsFunc(name, isSpaceOrControl) {
		return "is not a condition's name", "use the name that the model gives it"
	}
	return "", ""
}
