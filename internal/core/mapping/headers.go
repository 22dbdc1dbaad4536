package mapping

import (
	"maps"
	"slices"
	"strings"

	"cel.dev/cel-go/common/types"
)

// credentialWords are in the names that senders and proxies give to credentials.
var credentialWords = []string{
	"authorization", "authentication", "cookie", "token", "secret", "password", "credential",
	"signature", "hmac", "jwt", "assertion", "api-key", "api_key", "apikey", "access-key",
	"auth-key",
}

// IsCredential reports whether a header may hold one. No expression sees such a header, so that
// it can't reach an event or an error.
func IsCredential(header string) bool {
	header = strings.ToLower(header)
	return strings.HasSuffix(header, "-auth") ||
		slices.ContainsFunc(credentialWords, func(word string) bool {
			return strings.Contains(header, word)
		})
}

// headersOf joins the values of a header that is repeated, as HTTP does.
func headersOf(header map[string][]string) *object {
	values := make(map[string][]string, len(header))
	for _, name := range slices.Sorted(maps.Keys(header)) {
		if len(header[name]) > 0 && !IsCredential(name) {
			lower := strings.ToLower(name)
			values[lower] = append(values[lower], header[name]...)
		}
	}
	members := make([]member, 0, len(values))
	for name, all := range values {
		// A copy that a proxy added says nothing more.
		value := strings.Join(slices.Compact(all), ", ")
		members = append(members, member{key: name, value: types.String(value)})
	}
	headers := newObject(members)
	headers.foldsCase = true
	return headers
}
