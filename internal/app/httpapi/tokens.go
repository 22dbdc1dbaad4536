package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

// tokenSet is the tokens of one kind. With none, the routes that need one are off.
type tokenSet []token

type token struct {
	digest [sha256.Size]byte
	types  []string
}

// loadTokens reads the variable name, or the file that name_FILE names. Each line holds a
// token. A publish token may be followed by the event types that it is limited to.
func loadTokens(name, value, file string) (tokenSet, error) {
	text, err := secrets.Secret(name, value, file)
	if err != nil {
		return nil, err
	}
	var tokens tokenSet
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		// A line that starts with # is a comment, even if it was meant as a token.
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		secret, limits := words[0], words[1:]
		patterns := splitPatterns(limits)
		types, ok := typesOf(patterns)
		// Commas alone are a limit whose types were left out, and must not mean no limit.
		mayBeLimited := name == publishToken && len(patterns) > 0
		if !ok || (len(limits) > 0 && !mayBeLimited) {
			// The line is not shown, since it holds a secret.
			return nil, fmt.Errorf("%s, line %d: a token has no spaces, and only a publish token "+
				"may be followed by event types, such as datasource-*", name, i+1)
		}
		tokens = append(tokens, token{digest: sha256.Sum256([]byte(secret)), types: types})
	}
	return tokens, nil
}

// splitPatterns lets commas stand between patterns, as well as spaces.
func splitPatterns(words []string) []string {
	return strings.FieldsFunc(strings.Join(words, ","), func(r rune) bool { return r == ',' })
}

// applicationTypes leaves out the event types that only tuplesync itself may publish.
func applicationTypes() []string {
	var types []string
	for _, eventType := range events.Types() {
		if eventType != events.TypeTupleAdopted && eventType != events.TypeDeadLetterDropped {
			types = append(types, eventType)
		}
	}
	return types
}

// typesOf returns the application types that match the patterns, or all of them if there is no
// pattern. ok is false if a pattern matches none.
func typesOf(patterns []string) (types []string, ok bool) {
	if len(patterns) == 0 {
		return applicationTypes(), true
	}
	for _, pattern := range patterns {
		before := len(types)
		for _, eventType := range applicationTypes() {
			if matched, _ := path.Match(pattern, eventType); matched {
				types = append(types, eventType)
			}
		}
		if len(types) == before {
			return nil, false
		}
	}
	return types, true
}

// isLimited reports whether a token with these types is denied any application type.
func isLimited(types []string) bool {
	denied := func(eventType string) bool { return !slices.Contains(types, eventType) }
	return slices.ContainsFunc(applicationTypes(), denied)
}

// check returns the event types that an Authorization header's token may publish. It compares
// digests, and never stops early, so the time that it takes reveals nothing about any token.
func (t tokenSet) check(authorization string) (types []string, ok bool) {
	scheme, given, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, false
	}
	digest := sha256.Sum256([]byte(strings.TrimSpace(given)))
	for _, known := range t {
		if subtle.ConstantTimeCompare(digest[:], known.digest[:]) == 1 {
			types = append(types, known.types...)
			ok = true
		}
	}
	return types, ok
}
