package events_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// This package imports nothing of ours, so it has its own copy of OpenFGA's limits.
func TestASubjectMayBeAsLongAsATuplesUser(t *testing.T) {
	for over, accepted := range []bool{true, false} {
		subject := "user:" + strings.Repeat("a", tuple.MaxUserBytes-len("user:")+over)
		_, err := events.Parse([]byte(`{"id": "1", "source": "s", "type": "datasource-created", "data": {"datasource_id": "d", "owner": "` + subject + `"}}`))
		assert.Equal(t, accepted, err == nil, err)
	}
}
