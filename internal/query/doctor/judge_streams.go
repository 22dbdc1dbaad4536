package doctor

import (
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/intake/history"
)

// A busy stream's peer is often a moment behind. One that is past either of these lags.
const (
	peerSilence = 5 * time.Second
	peerLag     = 10_000
)

func (n natsSeen) judgeStreams(r *Report, t broker.Topology) {
	if len(n.missing) > 0 {
		n.judgeCreation(r, t)
	}
	if len(n.streams) > 0 {
		r.addAll(streamSettings, n.settings)
		for _, stream := range n.streams {
			n.judgeReaders(r, stream)
		}
		r.pass(streamSettings, "%d streams keep what they hold, and have room", len(n.streams))
	}
	n.judgeCopies(r, t)
	n.judgeRetention(r, t)
	r.addAll(consumerSetting, n.consumer)
	if n.hasConsumer {
		r.pass(consumerSetting, "the consumer %s delivers every event", n.names.Durable())
	}
}

func (n natsSeen) judgeCreation(r *Report, t broker.Topology) {
	r.addAll(streamCreation, n.creation)
	if t.MaxBytes > 0 {
		r.add(Unchecked, streamCreation, fmt.Sprintf("each new stream reserves up to %d bytes, "+
			"and a server does not tell its max_file_store", t.MaxBytes),
			"see that it has that much free for each: a worker stops and says so if not")
	}
	isFatal := func(f broker.Finding) bool { return f.Fatal }
	if n.account.err == nil && !slices.ContainsFunc(n.account.value, isFatal) {
		r.pass(streamCreation, "the streams that are yet to be made (%d) have their subjects free",
			len(n.missing))
	}
}

// judgeReaders reports a stream that has no room for the reader of one more replica.
func (n natsSeen) judgeReaders(r *Report, stream *jetstream.StreamInfo) {
	name, limit := stream.Config.Name, stream.Config.MaxConsumers
	if limit <= 0 || stream.State.Consumers < limit {
		return
	}
	// Without the busts, a replica still applies events.
	r.add(errorIf(name != n.names.BustStream()), streamSettings,
		fmt.Sprintf("the stream %s has all of the %d consumers that it allows, "+
			"so a worker that starts cannot read it", name, limit),
		"raise its max_consumers, or delete consumers that are not in use")
}

func (n natsSeen) judgeCopies(r *Report, t broker.Topology) {
	var single []string
	for _, stream := range n.streams {
		if isClustered(stream) && stream.Config.Replicas <= 1 {
			single = append(single, stream.Config.Name)
		}
		judgePeers(r, stream)
	}
	const risk = "so the loss of one server stops the worker, and the loss of its disk loses data"
	switch {
	case len(single) > 0:
		r.add(Warning, streamReplicas,
			"the cluster has only one copy of "+list(single)+", "+risk,
			"run `nats stream edit NAME --replicas 3` for each, "+
				"and set TUPLESYNC_STREAM_REPLICAS to 3")
	case n.events() == nil && n.inCluster && t.Replicas == 1:
		r.add(Warning, streamReplicas,
			"the cluster will have only one copy of each stream, "+risk,
			"set TUPLESYNC_STREAM_REPLICAS to 3 before the first worker starts")
	case slices.ContainsFunc(n.streams, isClustered):
		r.pass(streamReplicas, "every stream has several copies, and none lags")
	case len(n.streams) > 0:
		r.pass(streamReplicas, "the streams are on a single server, "+
			"which needs sync_interval: always to lose nothing in a power cut")
	}
}

// isClustered is false for a leaf node that stands alone, which names its cluster after itself.
func isClustered(stream *jetstream.StreamInfo) bool {
	c := stream.Cluster
	return c != nil && (len(c.Replicas) > 0 || (c.Name != "" && c.Name != c.Leader))
}

func judgePeers(r *Report, stream *jetstream.StreamInfo) {
	if !isClustered(stream) {
		return
	}
	name := stream.Config.Name
	remedy := "start or reconnect its servers: see `nats stream info " + name + "`"
	var behind []string
	silent := 0
	for _, peer := range stream.Cluster.Replicas {
		neverHeard := !peer.Current && peer.Active == 0
		switch {
		case peer.Offline || neverHeard || peer.Active > peerSilence:
			silent++
			behind = append(behind, peer.Name+" does not answer")
		case peer.Lag > peerLag:
			behind = append(behind, fmt.Sprintf("%s is %d writes behind", peer.Name, peer.Lag))
		}
	}
	copies := len(stream.Cluster.Replicas) + 1
	switch {
	case stream.Cluster.Leader == "":
		r.add(Error, streamReplicas, "the stream "+name+" has no leader", remedy)
	case 2*silent >= copies:
		r.add(Error, streamReplicas, fmt.Sprintf(
			"the stream %s has no majority, so it stores nothing: %s", name, list(behind)), remedy)
	case len(behind) > 0:
		r.add(Warning, streamReplicas, fmt.Sprintf(
			"not all %d copies of the stream %s are current: %s", copies, name, list(behind)),
			remedy)
	}
}

func (n natsSeen) judgeRetention(r *Report, t broker.Topology) {
	const (
		risk   = ", so a lost ledger could not be rebuilt in full"
		backUp = "back up the ledger's bucket"
	)
	events := n.events()
	switch {
	case events == nil && t.Retention > 0:
		r.add(Warning, streamRetention,
			"events will be kept for "+t.Retention.String()+risk,
			"set TUPLESYNC_RETENTION to 0s, or "+backUp)
	case events == nil:
	case events.Config.MaxAge > 0:
		r.add(Warning, streamRetention,
			"events are kept for "+events.Config.MaxAge.String()+risk,
			"set the max_age of "+events.Config.Name+" to 0, or "+backUp)
	case history.StreamGap(events) != "" && n.header.value.Built:
		r.add(Warning, streamRetention, history.StreamGap(events)+risk, backUp)
	case history.StreamGap(events) != "":
		// With no ledger to make up for them, this is a gap, which is reported as one.
		return
	}
	r.pass(streamRetention, "events are kept for ever, so a lost ledger can be rebuilt")
}
