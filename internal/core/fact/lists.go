package fact

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
)

// Lists is a set of complete lists, as sorted digests joined by commas.
//
// It settles ties. At one instant removal wins, so a subject survives only if
// every list of that instant includes it; comparing two small sets of digests
// tells that without storing the lists.
type Lists string

// ListOf is the set that holds the one list of these subjects.
func ListOf(subjects []string) Lists {
	sorted := slices.Sorted(slices.Values(subjects))
	sum := sha256.Sum256([]byte(strings.Join(sorted, " ")))
	return Lists(base64.RawURLEncoding.EncodeToString(sum[:12]))
}

func (l Lists) union(other Lists) Lists {
	switch {
	case other == "" || other == l:
		return l
	case l == "":
		return other
	}
	digests := strings.Split(string(l+","+other), ",")
	slices.Sort(digests)
	return Lists(strings.Join(slices.Compact(digests), ","))
}

// Omits reports whether f, a List, ends a fact in its scope.
func (f Fact) Omits(listed Fact) bool {
	if f.Time != listed.Time {
		return f.Time > listed.Time
	}
	// At one instant, it ends unless each list of that instant includes it.
	return listed.Lists.union(f.Lists) != listed.Lists
}

// Includes reports whether a fact came as an entry of f, a List, or of one of its parts.
func (f Fact) Includes(listed Fact) bool {
	return f.Lists != "" && strings.Contains(string(listed.Lists), string(f.Lists))
}
