package broker

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/events"
)

// Headers of a dead letter, besides events.HeaderError.
const (
	headerSubject     = "Tuplesync-Subject"
	headerFingerprint = "Tuplesync-Message"
	headerTruncated   = "Tuplesync-Truncated"
	// headerMerged marks an event whose facts are in the ledger all the same.
	headerMerged = "Tuplesync-Merged"
	// headerTakesAccess marks an event that would have taken access, which its body may not show.
	headerTakesAccess = "Tuplesync-Takes-Access"
	// headerForms has the FormatRead of the letter's writer. The first release leaves it out.
	headerForms = "Tuplesync-Forms"
	// headerArrived is when the event first reached the stream. A redriven event keeps it.
	headerArrived = "Tuplesync-Arrived"
	// headerInput and headerPlace mark an application's own message, which never became events.
	headerInput = "Tuplesync-Input"
	headerPlace = "Tuplesync-Place"
	// headerInputID has that message's own id.
	headerInputID = "Tuplesync-Input-Id"
	// keptPrefix goes before those of its headers that NATS or tuplesync would act on.
	keptPrefix = "Kept-By-Tuplesync-"
)

const (
	// JetStream refuses more than 64 KiB of headers.
	maxKeptHeaderBytes = 32 << 10
	maxReasonBytes     = 4 << 10
	// truncatedBytes is the room for headerTruncated.
	truncatedBytes = 48
)

// FormatRead is the latest format of events that this version reads.
const FormatRead = 3

// DeadLetter is a rejected event, or a message that could not be mapped.
type DeadLetter struct {
	// Sequence is its number in the dead-letter stream.
	Sequence uint64
	// Original is the message as it was published, and Fingerprint is what it had then.
	Original    Message
	Fingerprint string
	Reason      string
	Truncated   bool
	// Merged is set where the event was accepted, and OpenFGA then refused one of its tuples.
	// A rebuilt ledger must have its facts too, since they may have ended someone's access.
	Merged bool
	// TakesAccess is set where the worker knew that the event would have taken access.
	TakesAccess bool
	// Format is the latest format of events that the letter's writer read.
	Format int
	// Unmapped is set where Original is an application's own message, and no event.
	Unmapped Unmapped
}

// Unmapped says where an application's message came from.
type Unmapped struct {
	Input string
	// Place names the message within its stream, and ID is what its input calls it.
	Place, ID string
}

// SetFirstArrival makes an event count as having arrived at an earlier time.
func SetFirstArrival(header nats.Header, at time.Time) {
	header.Set(headerArrived, at.UTC().Format(time.RFC3339Nano))
}

// FirstArrival is when the event first reached the stream. For a redriven event, that is before
// Arrived.
func (m Message) FirstArrival() time.Time {
	text := m.Header.Get(headerArrived)
	if text == "" {
		return m.Arrived
	}
	first, err := time.Parse(time.RFC3339Nano, text)
	if err == nil && first.Before(m.Arrived) {
		return first
	}
	return m.Arrived
}

// StoreDeadLetters stores rejected messages, each with its body unchanged unless that would not
// fit. It takes a letter's Original, Reason, Merged, TakesAccess and Unmapped, and returns an
// error or nil for each.
func (b *Broker) StoreDeadLetters(ctx context.Context, letters []DeadLetter) []error {
	failures := make([]error, 0, len(letters))
	for part := range slices.Chunk(letters, MaxInFlight) {
		limit := b.Room(b.DeadLetterStream())
		messages := make([]*nats.Msg, len(part))
		for i, letter := range part {
			messages[i] = letter.encode(b.DeadLetterSubject(), limit)
		}
		for _, result := range b.StoreAll(ctx, messages) {
			failures = append(failures, b.Wrap("store a dead letter", result.Err))
		}
	}
	return failures
}

// encode gives the reason and the publisher's headers only a share of a small limit.
func (d DeadLetter) encode(subject string, limit int) *nats.Msg {
	m := d.Original
	reason := d.Reason[:min(len(d.Reason), maxReasonBytes, limit/4)]
	if d.Unmapped.Input != "" {
		m.Header = renamed(m.Header, shield)
	}
	header, allHeaders := eventHeaders(m.Header, min(maxKeptHeaderBytes, limit/4))
	header.Set(events.HeaderError, strings.ToValidUTF8(reason, ""))
	header.Set(headerSubject, m.Subject[:min(len(m.Subject), limit/4)])
	SetFirstArrival(header, m.FirstArrival())
	d.identify(header, limit)
	header.Set(headerForms, strconv.Itoa(FormatRead))
	if d.Merged {
		header.Set(headerMerged, "true")
	}
	if d.TakesAccess {
		header.Set(headerTakesAccess, "true")
	}

	letter := &nats.Msg{Subject: subject, Header: header}
	room := max(limit-sizeOf(letter)-truncatedBytes, 0)
	letter.Data = m.Body[:min(len(m.Body), room)]
	if !allHeaders || len(m.Body) > room || len(m.Subject) > limit/4 {
		header.Set(headerTruncated, strconv.Itoa(len(m.Body)))
	}
	return letter
}

// identify gives an unmapped message no fingerprint. Every release then takes its letter for that
// of no event: it neither redrives it, nor records a rejection when it drops it.
func (d DeadLetter) identify(header nats.Header, limit int) {
	fingerprint := d.Original.Fingerprint()
	from := d.Unmapped
	if from.Input == "" {
		header.Set(headerFingerprint, fingerprint)
		header.Set(jetstream.MsgIDHeader, fingerprint)
		return
	}
	header.Set(headerInput, from.Input)
	header.Set(headerPlace, from.Place)
	header.Set(jetstream.MsgIDHeader, from.Input+"/"+from.Place+"/"+fingerprint)
	if id := url.PathEscape(from.ID); id != "" && len(id) <= limit/8 {
		header.Set(headerInputID, id)
	}
}

// shield renames a header that eventHeaders would drop, since an expression may read it.
func shield(name string) string {
	if isReserved(name) || strings.HasPrefix(name, keptPrefix) {
		return keptPrefix + name
	}
	return name
}

func unshield(name string) string { return strings.TrimPrefix(name, keptPrefix) }

func renamed(header nats.Header, rename func(string) string) nats.Header {
	result := make(nats.Header, len(header))
	for name, values := range header {
		result[rename(name)] = values
	}
	return result
}

func decodeDeadLetter(m Message) DeadLetter {
	header, _ := eventHeaders(m.Header, maxKeptHeaderBytes)
	from := Unmapped{Input: m.Header.Get(headerInput), Place: m.Header.Get(headerPlace)}
	if from.Input != "" {
		header = renamed(header, unshield)
		from.ID, _ = url.PathUnescape(m.Header.Get(headerInputID)) // The id only names the letter.
	}
	return DeadLetter{
		Sequence: m.Sequence,
		Original: Message{
			Subject: m.Header.Get(headerSubject),
			Header:  header,
			Body:    m.Body,
			Arrived: m.FirstArrival(),
		},
		Fingerprint: m.Header.Get(headerFingerprint),
		Reason:      m.Header.Get(events.HeaderError),
		Truncated:   m.Header.Get(headerTruncated) != "",
		Merged:      m.Header.Get(headerMerged) != "",
		TakesAccess: m.Header.Get(headerTakesAccess) != "",
		Format:      formatRead(m.Header.Get(headerForms)),
		Unmapped:    from,
	}
}

func formatRead(forms string) int {
	switch forms {
	case "":
		return 1
	case "all":
		return 2
	}
	if format, err := strconv.Atoi(forms); err == nil {
		return format
	}
	return FormatRead
}

// eventHeaders keeps the publisher's own headers, and reports whether they all fitted. It drops
// those of NATS, which would be acted on again, and those of tuplesync, which would be believed.
func eventHeaders(all nats.Header, room int) (kept nats.Header, whole bool) {
	kept, whole = nats.Header{}, true
	size := 0
	for name, values := range all {
		if isReserved(name) {
			continue
		}
		cost := len(values)*(len(name)+len(": \r\n")) + len(strings.Join(values, ""))
		switch {
		case size+cost > room:
			whole = false
		case isHeaderName(name):
			kept[name] = values
			size += cost
		}
	}
	return kept, whole
}

func isReserved(name string) bool {
	lower := strings.ToLower(name)
	return strings.HasPrefix(lower, "nats-") || strings.HasPrefix(lower, "tuplesync-")
}

func isHeaderName(name string) bool {
	return name != "" && !strings.ContainsFunc(name, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// DeadLetters is AllDeadLetters for those of events alone, which are part of the ledger's history.
func (b *Broker) DeadLetters(
	ctx context.Context, first uint64, visit func(DeadLetter) error,
) error {
	return b.AllDeadLetters(ctx, first, func(letter DeadLetter) error {
		if letter.Unmapped.Input != "" {
			return nil
		}
		return visit(letter)
	})
}

// AllDeadLetters calls visit with each dead letter that is stored now, from the sequence first on.
func (b *Broker) AllDeadLetters(
	ctx context.Context, first uint64, visit func(DeadLetter) error,
) error {
	info, err := b.StreamInfo(ctx, b.DeadLetterStream())
	if err != nil || info.State.Msgs == 0 {
		return err
	}
	span := &Span{Stream: b.DeadLetterStream(), First: first, Last: info.State.LastSeq}
	return b.Scan(ctx, span, func(page []Message) error {
		for _, m := range page {
			if err := visit(decodeDeadLetter(m)); err != nil {
				return err
			}
		}
		return nil
	})
}

// Redriven is the message that tries a dead letter again. It has no Nats-Msg-Id, so the
// duplicate window cannot swallow it.
func (d DeadLetter) Redriven() *nats.Msg {
	header, _ := eventHeaders(d.Original.Header, maxKeptHeaderBytes)
	SetFirstArrival(header, d.Original.Arrived)
	return &nats.Msg{Subject: d.Original.Subject, Header: header, Data: d.Original.Body}
}

// DeleteDeadLetter removes one dead letter from its stream.
func (b *Broker) DeleteDeadLetter(ctx context.Context, sequence uint64) error {
	stream, err := b.JS.Stream(ctx, b.DeadLetterStream())
	if err == nil {
		err = stream.DeleteMsg(ctx, sequence)
	}
	return b.Wrap("delete a dead letter", err)
}
