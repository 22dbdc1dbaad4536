package broker

import (
	"context"
	"fmt"
)

// CheckCreation finds what, besides the account's limits, would keep some missing streams from
// being made. It changes nothing.
func (b *Broker) CheckCreation(
	ctx context.Context, t Topology, missing []string,
) ([]Finding, error) {
	var all findings
	if len(missing) > 0 && t.Replicas > 1 && b.hostsJetStream() && !b.InCluster() {
		all.add(fatal(
			fmt.Sprintf("this NATS is not a cluster, so a stream cannot have %d replicas",
				t.Replicas),
			"set TUPLESYNC_STREAM_REPLICAS to 1"))
	}
	for _, name := range missing {
		subject := b.subjectOf(name)
		other, err := b.JS.StreamNameBySubject(ctx, subject)
		switch {
		case IsGone(err), other == name:
		case err != nil:
			return all, b.Wrap("look for a stream that takes "+subject, err)
		default:
			all.add(&Finding{
				Fatal: name != b.JournalStream(),
				Cause: fmt.Sprintf("the stream %s takes the subject %s, which %s needs",
					other, subject, name),
				Remedy: "remove it there, or set TUPLESYNC_NAMESPACE",
			})
		}
	}
	return all, nil
}

// hostsJetStream reports whether the streams are made where this connection is, and not behind it.
func (b *Broker) hostsJetStream() bool {
	enabled, _ := b.Conn.ConnectedServerJetStream()
	return enabled && (b.Domain == "" || b.Domain == b.Conn.ConnectedDomain())
}

// InCluster reports whether the connected server is one of several. A leaf node that stands alone
// gives its own name as its cluster's.
func (b *Broker) InCluster() bool {
	cluster := b.Conn.ConnectedClusterName()
	return cluster != "" && cluster != b.Conn.ConnectedServerName()
}
