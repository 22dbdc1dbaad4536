package busts

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
)

// ledBy is the answer of a server that last heard from its peers some seconds ago.
func ledBy(leader string, copies int, seconds ...time.Duration) *jetstream.StreamInfo {
	info := &jetstream.StreamInfo{
		Config:  jetstream.StreamConfig{Replicas: copies},
		Cluster: &jetstream.ClusterInfo{Leader: leader},
	}
	for _, age := range seconds {
		peer := &jetstream.PeerInfo{Name: "peer", Current: true, Active: age * time.Second}
		info.Cluster.Replicas = append(info.Cluster.Replicas, peer)
	}
	return info
}

func TestAProofIsAsOldAsTheLeadersMajority(t *testing.T) {
	for why, c := range map[string]struct {
		info *jetstream.StreamInfo
		age  time.Duration
		err  error
	}{
		"no cluster":         {info: &jetstream.StreamInfo{}},
		"one copy":           {info: ledBy("a", 1)},
		"one peer is away":   {info: ledBy("a", 3, 60, 1), age: time.Second},
		"cut off":            {info: ledBy("a", 3, 9, 8), age: 8 * time.Second},
		"two of five":        {info: ledBy("a", 5, 1, 7, 8, 9), age: 7 * time.Second},
		"two copies":         {info: ledBy("a", 2, 7), age: 7 * time.Second},
		"being moved":        {info: ledBy("a", 3, 1, 1, 7, 8, 9), age: 7 * time.Second},
		"peers never heard":  {info: ledBy("a", 3, 0, 0), err: errNoQuorum},
		"peers not known":    {info: ledBy("a", 3), err: errNoQuorum},
		"no leader":          {info: ledBy("", 3, 1, 1, 1), err: errNoLeader},
		"a follower answers": {info: ledBy("peer", 3, 1, 1), err: errNoLeader},
	} {
		age, err := quorumAge(c.info)
		assert.Equal(t, c.err, err, why)
		assert.Equal(t, c.age, age, why)
	}
}

func proofNow(lastSequence uint64) proof {
	state := jetstream.StreamState{LastSeq: lastSequence}
	return proof{at: time.Now(), info: &jetstream.StreamInfo{State: state}}
}

func TestAProofCountsOnlyOnceItsBustsHaveCome(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLease(proofNow(5))
		late := proofNow(5)
		time.Sleep(3 * time.Second)
		l.add(proofNow(7))
		assert.Equal(t, time.Second, l.left(6))
		end, err := l.lapse()
		assert.Equal(t, []any{uint64(7), errBehind}, []any{end, err})

		assert.Equal(t, leaseLength, l.left(7))
		l.add(late)
		assert.Equal(t, leaseLength, l.left(7))

		l.failure = errors.New("no answer")
		time.Sleep(leaseLength)
		assert.Zero(t, l.left(7))
		_, err = l.lapse()
		assert.ErrorIs(t, err, ErrUnproven)
		assert.ErrorContains(t, err, "no answer")
	})
}
