package reconcile

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

func TestRationingEndsWithTheLastRecord(t *testing.T) {
	r := Reconciler{Ledger: &ledger.Ledger{}, Metrics: metrics.New()}
	state := &recheckState{search: lateSearch{rationed: true}}
	require.NoError(t, r.recheckOnce(t.Context(), state))
	assert.False(t, state.search.rationed)
}
