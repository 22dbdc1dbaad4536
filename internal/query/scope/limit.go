package scope

import (
	"fmt"

	"github.com/tuplesync/tuplesync/client"
)

const (
	// defaultLimit ids always go in the header, however long they are, since callers rely on it.
	defaultLimit = 256
	// maxHeaderBytes keeps a longer list within the 8 KiB that proxies allow a header's line.
	maxHeaderBytes = 8000
)

// TooManyError says that a subject reaches more objects than the limit.
type TooManyError struct{ Limit int }

func (e *TooManyError) Error() string {
	return fmt.Sprintf("the subject can reach more than %d objects, too many for one answer: "+
		"have the user pick some and check those, or raise TUPLESYNC_SCOPE_LIMIT", e.Limit)
}

// MaxIDs is the most ids in one answer.
func (s Settings) MaxIDs() int {
	if s.Limit == nil {
		return defaultLimit
	}
	return *s.Limit
}

// FitsHeader reports whether a scope's ids may travel in a header, by themselves or in a token.
func FitsHeader(s client.Scope) bool {
	return len(s.IDs) <= defaultLimit || len(s.Header()) <= maxHeaderBytes
}
