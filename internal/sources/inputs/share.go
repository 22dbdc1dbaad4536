package inputs

import (
	"context"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/core/mapping"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

const askTimeout = 3 * time.Second

// Share gives the mapping's text, which holds no secret, to whoever asks. An operator can then
// redrive an input's dead letters without a copy of the file.
func (s Set) Share(b *broker.Broker) error {
	_, err := b.Conn.QueueSubscribe(b.MappingSubject(), b.Durable(), func(m *nats.Msg) {
		if broker.IsInbox(m.Reply) {
			_ = m.Respond(s.text) // If this fails, the asker is told to name the file.
		}
	})
	return b.Wrap("answer requests for the mapping", err)
}

// Ask returns the mapping of one of the replicas.
func Ask(ctx context.Context, b *broker.Broker) (*mapping.Mapping, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	reply, err := b.Conn.RequestWithContext(ctx, b.MappingSubject(), nil)
	if err != nil {
		return nil, fmt.Errorf("no worker gives its mapping (%w): "+
			"name the file with --mapping or TUPLESYNC_MAPPING", err)
	}
	return mapping.Parse("the worker's mapping", reply.Data)
}
