package events_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// This package is below the core, so it has its own copy of OpenFGA's limits.
func TestASubjectMayBeAsLongAsATuplesUser(t *testing.T) {
	for over, accepted := range []bool{true, false} {
		subject := "user:" + strings.Repeat("a", tuple.MaxUserBytes-len("user:")+over)
		data := `{"datasource_id": "d", "owner": "` + subject + `"}`
		_, err := events.Parse(wrap("datasource-created", data))
		assert.Equal(t, accepted, err == nil, err)
	}
}

func TestAListMayHaveMaxListItems(t *testing.T) {
	sharedWith := func(readers int) []byte {
		list := strings.Repeat(`"user:a", `, readers-1) + `"user:a"`
		return wrap("datasource-created", `{"datasource_id": "d", "shared_with": [`+list+`]}`)
	}
	_, err := events.Parse(sharedWith(events.MaxListItems))
	assert.NoError(t, err)
	_, err = events.Parse(sharedWith(events.MaxListItems + 1))
	assert.ErrorContains(t, err, "has a list of 10001 items, past the limit of 10000")
}
