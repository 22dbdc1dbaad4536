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
// token, and, where limited allows it, the event types that the token is limited to.
func loadTokens(name, value, file string, limited bool) (tokenSet, error) {
	text, err := secrets.Secret(name, value, file)
	if err != nil {
		return nil, err
	}
	var tokens tokenSet
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		// A comment is never a token, and a token that starts like one is never accepted.
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		types, ok := typesOf(strings.FieldsFunc(strings.Join(words[1:], ","), func(r rune) bool { return r == ',' }))
		if !ok || (len(words) > 1 && !limited) {
			// The line is not shown, since it holds a secret.
			return nil, fmt.Errorf("%s, line %d: a token has no spaces, and only a publish token may be followed by event types, such as datasource-*", name, i+1)
		}
		tokens = append(tokens, token{digest: sha256.Sum256([]byte(words[0])), types: types})
	}
	return tokens, nil
}

// typesOf never gives the types that tuplesync publishes itself.
func typesOf(patterns []string) (types []string, ok bool) {
	if len(patterns) == 0 {
		patterns = []string{"*"}
	}
	for _, pattern := range patterns {
		before := len(types)
		for _, eventType := range events.Types() {
			internal := eventType == events.TypeTupleAdopted || eventType == events.TypeDeadLetterDropped
			if matched, _ := path.Match(pattern, eventType); matched && !internal {
				types = append(types, eventType)
			}
		}
		if len(types) == before {
			return nil, false
		}
	}
	return types, true
}

// isLimited reports whether a token that may publish these types is denied any that an application can send.
func isLimited(types []string) bool {
	all, _ := typesOf(nil)
	return slices.ContainsFunc(all, func(eventType string) bool { return !slices.Contains(types, eventType) })
}

// check returns the event types that an Authorization header's token may publish. It
// compares digests, all of them, so its time tells nothing of any token.
func (t tokenSet) check(authorization string) (types []string, ok bool) {
	scheme, given, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, false
	}
	digest := sha256.Sum256([]byte(strings.TrimSpace(given)))
	for _, known := range t {
		if subtle.ConstantTimeCompare(digest[:], known.digest[:]) == 1 {
			types, ok = slices.Concat(types, known.types), true
		}
	}
	return types, ok
}
