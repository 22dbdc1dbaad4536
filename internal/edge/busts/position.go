package busts

import (
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/nats-io/nuid"

	"github.com/tuplesync/tuplesync/events"
)

// maxLag is how many busts a listener may be behind. Past that it would serve stale
// answers while it catches up, and dropping everything is both safer and cheaper.
const maxLag = 1000

// Bust is one bust, and the cursor that resumes after it.
type Bust struct {
	events.BustEvent
	Cursor string
}

// position is a place in the bust stream.
type position struct {
	// epoch tells this stream from an earlier one with the same sequences.
	epoch string
	// last is the sequence of the last bust that was yielded or skipped.
	last uint64
	// flush says that a bust of everything is owed, since some were skipped.
	flush bool
}

func epochOf(info *jetstream.StreamInfo) string {
	return strconv.FormatInt(info.Created.UnixMilli(), 36)
}

// seek goes to a cursor. If the busts after it cannot all be had, or are too many, it goes to the
// stream's end instead, and the first bust will be one of everything.
func (p *position) seek(cursor string, info *jetstream.StreamInfo) {
	p.epoch = epochOf(info)
	text, sameStream := strings.CutPrefix(cursor, p.epoch+"-")
	last, err := strconv.ParseUint(text, 10, 64)
	state := info.State
	inStream := sameStream && err == nil && last <= state.LastSeq && last+1 >= state.FirstSeq
	if inStream && state.LastSeq-last <= maxLag {
		p.last = last
		return
	}
	p.skipTo(state.LastSeq)
}

// rewind goes to just before the latest busts, of which there may be fewer than count.
func (p *position) rewind(count uint64, info *jetstream.StreamInfo) {
	p.epoch = epochOf(info)
	p.last = info.State.LastSeq - min(count, info.State.Msgs)
}

func (p *position) skipTo(sequence uint64) {
	p.last = sequence
	p.flush = true
}

func (p *position) cursor() string { return p.epoch + "-" + strconv.FormatUint(p.last, 10) }

// everything returns the bust that stands for all those that were skipped.
func (p *position) everything(storeID string) Bust {
	p.flush = false
	return Bust{Cursor: p.cursor(), BustEvent: events.BustEvent{
		ID:     nuid.Next(),
		Source: "tuplesync",
		Time:   time.Now(),
		Data:   events.Bust{StoreID: storeID, All: true},
	}}
}
