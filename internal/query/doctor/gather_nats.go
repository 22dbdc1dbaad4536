package doctor

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake/history"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

// natsSeen is what NATS said.
type natsSeen struct {
	// unreached is why there is no connection, and then nothing else is set.
	unreached error
	names     broker.Names
	version   string
	tooOld    []broker.Finding
	inCluster bool
	user      answer[broker.User]
	replicas  answer[[]status.Replica]

	// unanswered is why the streams could not be looked up, and then nothing below is set.
	unanswered error
	// streams has those that exist, and missing names the others.
	streams     []*jetstream.StreamInfo
	missing     []string
	clock       broker.Reading
	hasConsumer bool

	account, creation, settings, consumer answer[[]broker.Finding]

	header    answer[ledger.Header]
	position  answer[history.Position]
	lastStage answer[ledger.Stage]
	// feeds says of each input's stream why it cannot be read, or has nil.
	feeds []error
}

// gather returns the connection, or nil.
func (n *natsSeen) gather(ctx context.Context, setup Setup) *broker.Broker {
	b, err := broker.Connect(setup.NATS)
	if err == nil {
		n.user = answerOf(b.CheckUser(setup.Feeds...))
		if b.Conn.LastError() != nil {
			b.Close()
			b, err = broker.Connect(setup.NATS)
		}
	}
	if err != nil {
		*n = natsSeen{unreached: err}
		return nil
	}
	n.names = b.Names
	n.version = b.Conn.ConnectedServerVersion()
	n.tooOld = b.CheckVersion()
	n.inCluster = b.InCluster()
	together(
		func() { n.replicas = answerOf(status.Replicas(ctx, b)) },
		func() { n.gatherJetStream(ctx, b, setup) },
	)
	return b
}

func (n *natsSeen) gatherJetStream(ctx context.Context, b *broker.Broker, setup Setup) {
	t := setup.Topology
	n.unanswered = n.gatherStreams(ctx, b)
	if n.unanswered != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, roundWait)
	defer cancel()
	together(
		func() { n.account = answerOf(b.CheckAccount(ctx, t)) },
		func() { n.creation = answerOf(b.CheckCreation(ctx, t, n.missing)) },
		func() { n.settings = answerOf(b.CheckStreams(ctx, t)) },
		func() { n.consumer = answerOf(b.CheckConsumer(ctx)) },
		func() { n.header = answerOf(ledger.ReadHeader(ctx, b)) },
		func() { n.position = answerOf(history.ReadPosition(ctx, b)) },
		func() { n.lastStage = answerOf(history.ReadLastStage(ctx, b)) },
		func() {
			_, err := b.ConsumerInfo(ctx)
			n.hasConsumer = err == nil
		},
		func() {
			for _, feed := range setup.Feeds {
				n.feeds = append(n.feeds, b.CheckFeed(ctx, feed))
			}
		},
	)
}

func (n *natsSeen) gatherStreams(ctx context.Context, b *broker.Broker) error {
	ctx, cancel := context.WithTimeout(ctx, roundWait)
	defer cancel()
	for _, name := range b.Streams() {
		asked := time.Now()
		info, err := b.StreamInfo(ctx, name)
		switch {
		case broker.IsGone(err):
			n.missing = append(n.missing, name)
		case err != nil:
			return err
		default:
			n.streams = append(n.streams, info)
		}
		if err == nil && name == b.EventStream() {
			n.clock = broker.Reading{Asked: asked, Shown: info.TimeStamp, Answered: time.Now()}
		}
	}
	return nil
}

// answered reports whether the streams could be looked up.
func (n natsSeen) answered() bool { return n.unreached == nil && n.unanswered == nil }

// events returns nil where there is no event stream.
func (n natsSeen) events() *jetstream.StreamInfo {
	for _, stream := range n.streams {
		if stream.Config.Name == n.names.EventStream() {
			return stream
		}
	}
	return nil
}
