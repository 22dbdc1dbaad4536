package broker

import (
	"fmt"
	"time"
)

const (
	// minRetention is the shortest life of an event that outlasts an ordinary outage.
	minRetention = time.Hour
	minAckWait   = 500 * time.Millisecond
	maxReplicas  = 5
	// minStreamBytes catches a size whose unit was left out.
	minStreamBytes = 4 << 10
)

// Topology says how the streams and the bucket are made, where they do not exist.
type Topology struct {
	Replicas      int           `name:"stream-replicas" env:"TUPLESYNC_STREAM_REPLICAS" default:"1" help:"Copies of each stream in a NATS cluster."`
	MaxBytes      ByteSize      `name:"stream-max-bytes" env:"TUPLESYNC_STREAM_MAX_BYTES" placeholder:"SIZE" help:"The most that each stream may hold, such as 10GiB. A full one refuses new events. None is no limit."`
	Retention     time.Duration `name:"retention" env:"TUPLESYNC_RETENTION" default:"0s" help:"How long events are kept. 0s keeps them for ever, so that a lost ledger can be rebuilt."`
	BustRetention time.Duration `name:"bust-retention" env:"TUPLESYNC_BUST_RETENTION" default:"1h" help:"How long cache-busts are kept for listeners that resume."`
	AckWait       time.Duration `name:"ack-wait" env:"TUPLESYNC_ACK_WAIT" default:"30s" help:"How long a silent replica keeps its events before another gets them."`
}

// Check refuses settings that would lose events, or cannot work.
func (t Topology) Check() error {
	switch {
	case t.Replicas < 1 || t.Replicas > maxReplicas:
		return fmt.Errorf("TUPLESYNC_STREAM_REPLICAS is %d: use 1 to %d", t.Replicas, maxReplicas)
	case t.MaxBytes != 0 && t.MaxBytes < minStreamBytes:
		return fmt.Errorf("TUPLESYNC_STREAM_MAX_BYTES is %d bytes, which would hold nothing: "+
			"give it a unit, such as 10GiB", t.MaxBytes)
	case t.Retention != 0 && t.Retention < minRetention:
		return fmt.Errorf(
			"TUPLESYNC_RETENTION is %s, so a short outage would lose events: "+
				"use at least %s, or 0s to keep them",
			t.Retention, minRetention)
	case t.BustRetention < time.Second:
		return fmt.Errorf("TUPLESYNC_BUST_RETENTION is %s: use at least 1s", t.BustRetention)
	case t.AckWait < minAckWait:
		return fmt.Errorf("TUPLESYNC_ACK_WAIT is %s: use at least %s", t.AckWait, minAckWait)
	}
	return nil
}
