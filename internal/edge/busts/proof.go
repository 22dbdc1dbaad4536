package busts

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// proof says that at some time, the stream had no bust but those that info counts.
//
// A node that is cut off keeps its clients, its consumers and for up to 20 s its leaderships, so
// neither a connection, nor a heartbeat, nor an answer proves that. But a leader's answer says when
// it last heard from each of its peers, and no other can be elected while a majority follows it.
type proof struct {
	at   time.Time
	info *jetstream.StreamInfo
}

var (
	errNoLeader = errors.New("the stream of cache-busts has no leader")
	errNoQuorum = errors.New("the leader of the cache-busts does not hear from its peers")
)

// prove needs only the right to look up the stream, and stores nothing.
func prove(ctx context.Context, b *broker.Broker) (proof, error) {
	asked := time.Now()
	info, err := b.StreamInfo(ctx, b.BustStream())
	if err != nil {
		return proof{}, err
	}
	age, err := quorumAge(info)
	return proof{at: asked.Add(-age), info: info}, err
}

// quorumAge is how long before its answer the stream's leader last heard from a majority.
func quorumAge(info *jetstream.StreamInfo) (time.Duration, error) {
	cluster := info.Cluster
	if cluster == nil {
		return 0, nil
	}
	// The one who answers lists its peers. If the leader is among them, a follower answered.
	leads := func(peer *jetstream.PeerInfo) bool { return peer.Name == cluster.Leader }
	if cluster.Leader == "" || slices.ContainsFunc(cluster.Replicas, leads) {
		return 0, errNoLeader
	}
	ages := []time.Duration{0}
	for _, peer := range cluster.Replicas {
		// Zero stands for never.
		if peer.Active > 0 {
			ages = append(ages, peer.Active)
		}
	}
	majority := copies(info)/2 + 1
	if len(ages) < majority {
		return 0, errNoQuorum
	}
	slices.Sort(ages)
	return ages[majority-1], nil
}

// copies counts those on both sides while a stream is scaled or moved.
func copies(info *jetstream.StreamInfo) int {
	return max(info.Config.Replicas, len(info.Cluster.Replicas)+1)
}

// isLocal reports whether the stream's only copy is on the cluster's node that we are connected to.
// That node answers the same when it is cut off, while the others change tuples and cannot store
// their busts.
func (p proof) isLocal(b *broker.Broker) bool {
	cluster := p.info.Cluster
	return cluster != nil && cluster.Name != "" && copies(p.info) == 1 &&
		cluster.Leader == b.Conn.ConnectedServerName()
}

// reachCluster stores a reader's consumer again, unchanged. A majority of the cluster must agree to
// that, and it takes no right that a follower lacks.
func reachCluster(ctx context.Context, b *broker.Broker, reader *broker.Reader) error {
	if _, err := b.JS.UpdateConsumer(ctx, b.BustStream(), reader.Config); err != nil {
		return fmt.Errorf("reach the rest of the cluster: %w", err)
	}
	return nil
}
