package integration

import (
	"net/http"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// rigOnOwnOpenFGA is for a test that needs another OpenFGA than the shared one.
// Unlike newRig, it leaves t.Parallel to the test.
func rigOnOwnOpenFGA(t *testing.T, which servers.OpenFGA) *rig.Rig {
	return rig.New(t, sharedNATS, ownOpenFGA(t, which).URL, modelfile.Sample)
}

func eventStream(r *rig.Rig) jetstream.Stream {
	return must(r.Broker.JS.Stream(r.T.Context(), r.Broker.EventStream()))
}

func loseLedger(r *rig.Rig) {
	r.T.Helper()
	require.NoError(r.T, r.Broker.JS.DeleteKeyValue(r.T.Context(), r.Broker.LedgerBucket()))
}

// pauseDelivery keeps events from every replica, for longer than any test runs.
func pauseDelivery(r *rig.Rig) {
	if isNATS210(r) {
		r.T.Skip("NATS 2.10 cannot pause a consumer")
	}
	until := time.Now().Add(time.Hour)
	must(r.Broker.JS.PauseConsumer(r.T.Context(), r.Broker.EventStream(), r.Namespace, until))
}

// timedNow makes events that are each later than the one before.
func timedNow(all ...events.Data) []events.Event {
	timed := make([]events.Event, len(all))
	for i, data := range all {
		timed[i] = rig.Now(data)
	}
	return timed
}

// submit stores data as events in order, and returns a function that waits for their receipts.
func submit(r *rig.Rig, all ...events.Data) (wait func() []events.Receipt) {
	return r.Request(r.Messages(timedNow(all...)...)...)
}

func ownedBy(datasource, owner string) events.DatasourceCreated {
	return events.DatasourceCreated{DatasourceID: datasource, Owner: events.HeldBy(owner)}
}

func createdBy(datasource, creator string) events.DatasourceCreated {
	return events.DatasourceCreated{DatasourceID: datasource, Creator: events.HeldBy(creator)}
}

// sharedWith gives the whole list of readers. Without subjects the list is empty, which unshares.
// A nil list would say nothing about the readers.
func sharedWith(datasource string, subjects ...string) events.DatasourceCreated {
	readers := append([]string{}, subjects...)
	return events.DatasourceCreated{DatasourceID: datasource, SharedWith: readers}
}

func answer500(c faults.Call) { c.Answer(http.StatusInternalServerError, "{}") }
