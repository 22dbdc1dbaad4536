package client

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
)

func TestAListInPartsHasOneReceipt(t *testing.T) {
	many := events.NewWarnings(events.Warning{Code: events.ManyRemoved, Message: "m"})
	var (
		applied    = events.Receipt{ID: "7/1", Outcome: events.Applied}
		warned     = events.Receipt{ID: "7/2", Outcome: events.Applied, Warnings: many}
		superseded = events.Receipt{ID: "7/3", Outcome: events.Superseded}
		rejected   = events.Receipt{ID: "7/4", Outcome: events.Rejected, Error: "why"}
		missing    events.Receipt
	)
	join := func(parts ...events.Receipt) events.Receipt { return joinReceipts("7", parts) }

	assert.Equal(t, events.Receipt{ID: "7", Outcome: events.Applied, Warnings: many},
		join(applied, warned, warned, superseded))
	assert.Equal(t, events.Superseded, join(superseded, superseded).Outcome)
	assert.Equal(t, missing, join(applied, missing))
	assert.Equal(t, events.Receipt{ID: "7", Outcome: events.Rejected, Error: "why"},
		join(missing, rejected, applied))
}
