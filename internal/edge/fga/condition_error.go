package fga

import (
	"fmt"
	"regexp"
	"strings"
)

// OpenFGA has no code of its own for a condition that fails, so its words are all there is.
var (
	conditionFailure = regexp.MustCompile(
		`failed to evaluate relationship condition|parameter type error on condition`)
	missingParameters = regexp.MustCompile(`is missing context parameters '\[([^\]]+)\]'`)
)

// ConditionError says that OpenFGA could not evaluate a condition with a question's context.
type ConditionError struct {
	// Missing has the parameters that neither the tuple nor the context gives, if that is why.
	Missing []string
	// Reason is in OpenFGA's words.
	Reason string
}

func (e *ConditionError) Error() string {
	if len(e.Missing) == 0 {
		// OpenFGA prints a null as if it were a type.
		reason := strings.ReplaceAll(e.Reason, "%!s(<nil>)", "null")
		return fmt.Sprintf("a condition cannot be evaluated (%s): "+
			"give each parameter in context a value of its type", reason)
	}
	return fmt.Sprintf(`a condition needs %s (%s): give context, such as {%q: ...}`,
		strings.Join(e.Missing, " and "), e.Reason, e.Missing[0])
}

// conditionErrorIn returns nil unless a message of OpenFGA's is of a condition. It leaves Reason
// to be filled in once the message is safe to show.
func conditionErrorIn(message string) *ConditionError {
	missing := missingParameters.FindStringSubmatch(message)
	switch {
	case missing != nil:
		return &ConditionError{Missing: strings.Fields(missing[1])}
	case conditionFailure.MatchString(message):
		return &ConditionError{}
	}
	return nil
}
