package integration

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// snapshot is a stream as `nats stream backup` saves it, through the same JetStream calls.
type snapshot struct {
	Config json.RawMessage `json:"config"`
	State  json.RawMessage `json:"state"`
	chunks [][]byte
}

func request(t *testing.T, conn *nats.Conn, subject string, body []byte) []byte {
	reply, err := conn.Request(subject, body, rig.Patience)
	require.NoError(t, err)
	require.NotContains(t, string(reply.Data), `"error"`)
	return reply.Data
}

// backUp saves the ledger whole, so it tries again if something was written meanwhile. See
// leaveOut. The function that it returns needs the ledger to be gone.
func backUp(t *testing.T, b *broker.Broker) (restore func()) {
	stream := b.LedgerStream()
	last := func() uint64 { return must(b.StreamInfo(t.Context(), stream)).State.LastSeq }
	for deadline := time.Now().Add(rig.Patience); time.Now().Before(deadline); {
		before := last()
		restore = takeSnapshot(t, b.Conn, stream)
		if last() == before {
			return restore
		}
	}
	require.FailNow(t, "the stream was never quiet", stream)
	return nil
}

func takeSnapshot(t *testing.T, conn *nats.Conn, stream string) (restore func()) {
	chunks := must(conn.SubscribeSync(conn.NewInbox()))
	options := fmt.Appendf(nil, `{"deliver_subject": %q}`, chunks.Subject)
	reply := request(t, conn, "$JS.API.STREAM.SNAPSHOT."+stream, options)
	var saved snapshot
	require.NoError(t, json.Unmarshal(reply, &saved))

	// An empty chunk marks the end, in both directions.
	for {
		chunk := must(chunks.NextMsg(rig.Patience))
		if len(chunk.Data) == 0 {
			break
		}
		saved.chunks = append(saved.chunks, chunk.Data)
		if chunk.Reply != "" {
			require.NoError(t, chunk.Respond(nil))
		}
	}
	return func() {
		var target struct {
			Subject string `json:"deliver_subject"`
		}
		reply := request(t, conn, "$JS.API.STREAM.RESTORE."+stream, must(json.Marshal(saved)))
		require.NoError(t, json.Unmarshal(reply, &target))
		for _, chunk := range append(saved.chunks, nil) {
			request(t, conn, target.Subject, chunk)
		}
	}
}
