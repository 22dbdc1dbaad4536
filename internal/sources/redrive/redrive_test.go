package redrive

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
)

func TestALetterThatCannotBeTriedHoldsUpNoOther(t *testing.T) {
	// It has no connection, so a letter that was sent would fail the test.
	run := Run{Broker: &broker.Broker{Names: broker.Names{Namespace: "t"}}}
	for _, letter := range []deadletter.Letter{
		{Number: 1, Subject: "t.events.grant-changed", Truncated: true},
		{Number: 2, Subject: "t.cache-bust"},
		{Number: 3, Input: "app"},
	} {
		require.NoError(t, run.Send(t.Context(), letter))
	}
	result := run.Wait(t.Context())
	assert.Zero(t, result.Redriven)
	assert.Regexp(t, "1 .*cut to fit.*\n.*2 .*not come from the event stream.*\n.*3 .*are gone",
		result.Problems)
}
