package broker

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// messageGet starts the request for one message of a stream.
const messageGet = "STREAM.MSG.GET."

// maxPlacements is how many readers are tried for one that is on a stream's leader.
const maxPlacements = 60

// Message is one message of a stream.
type Message struct {
	Subject  string      `json:"subject"`
	Header   nats.Header `json:"-"`
	Body     []byte      `json:"data"`
	Sequence uint64      `json:"seq"`
	Arrived  time.Time   `json:"time"`
}

// Size is about what the message takes in memory.
func (m Message) Size() int {
	size := len(m.Body)
	for name, values := range m.Header {
		for _, value := range values {
			size += len(name) + len(value)
		}
	}
	return size
}

// Fingerprint tells this message from every other, even from a copy that is sent
// again. Unlike a sequence, it holds when a stream is recreated.
func (m Message) Fingerprint() string {
	sum := sha256.Sum256(m.Body)
	digest := base64.RawURLEncoding.EncodeToString(sum[:9])
	return strconv.FormatInt(m.Arrived.UnixNano(), 10) + "-" + digest
}

// LastMessage returns the last message on a subject. It returns nil if there is no such message,
// or no such stream.
func (b *Broker) LastMessage(ctx context.Context, stream, subject string) (*Message, error) {
	message, err := b.askLeader(ctx, stream, map[string]any{"last_by_subj": subject})
	if IsGone(err) {
		return nil, nil
	}
	return message, err
}

// Peek returns the sequence and the arrival of the first message from a sequence on, or nil.
func (b *Broker) Peek(ctx context.Context, stream string, first uint64) (*Message, error) {
	return b.nextMessage(ctx, stream, "", first)
}

// nextMessage is Peek on one subject. A subject of "" matches any.
func (b *Broker) nextMessage(
	ctx context.Context, stream, subject string, first uint64,
) (*Message, error) {
	first = max(first, 1)
	if b.Domain != "" {
		// The leader would send the body, in base64. Past max_payload, that breaks a leaf's link.
		return b.nextHeader(ctx, stream, subject, first)
	}
	request := map[string]any{"seq": first, "next_by_subj": cmp.Or(subject, ">")}
	return b.askLeader(ctx, stream, request)
}

// nextHeader is nextMessage by a reader. NATS puts a reader on any copy of the stream, and one that
// is behind may lack the message. So only the leader's copy is believed to have none.
func (b *Broker) nextHeader(
	ctx context.Context, stream, subject string, first uint64,
) (*Message, error) {
	info, err := b.StreamInfo(ctx, stream)
	if err != nil || info.State.Msgs == 0 || info.State.LastSeq < first {
		return nil, err
	}
	for range maxPlacements {
		message, server, err := b.readHeader(ctx, stream, subject, first)
		switch {
		case err != nil:
			return nil, err
		case message != nil && message.Sequence >= first:
			return message, nil
		case message == nil && (info.Config.Replicas <= 1 || server == leaderOf(info.Cluster)):
			return nil, nil
		}
	}
	return nil, fmt.Errorf("read the stream %s: no reader is on its leader: try again", stream)
}

// readHeader returns what one copy of a stream has next, if anything, and that copy's server.
func (b *Broker) readHeader(
	ctx context.Context, stream, subject string, first uint64,
) (_ *Message, server string, err error) {
	config := readerConfig(subject, first)
	config.HeadersOnly = true
	reader, err := b.openReader(ctx, stream, config)
	if err != nil {
		return nil, "", err
	}
	defer reader.Close()
	if reader.Pending == 0 {
		return nil, reader.server, nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reader.batch = 1
	message, err := reader.Next(ctx)
	if err != nil {
		return nil, "", b.Wrap("read the stream "+stream, err)
	}
	return &message, reader.server, nil
}

func leaderOf(cluster *jetstream.ClusterInfo) string {
	if cluster == nil {
		return ""
	}
	return cluster.Leader
}

// askLeader gets one message from the stream's leader. The client library would ask any of the
// stream's servers, and that one may be behind.
func (b *Broker) askLeader(
	ctx context.Context, stream string, request map[string]any,
) (*Message, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	body, err := json.Marshal(request)
	if err != nil {
		return nil, fmt.Errorf("encode a request: %w", err)
	}
	var answer struct {
		Message *storedMessage      `json:"message"`
		Error   *jetstream.APIError `json:"error"`
	}
	subject := b.APISubject(messageGet + stream)
	reply, err := b.Conn.RequestWithContext(ctx, subject, body)
	if err == nil {
		err = json.Unmarshal(reply.Data, &answer, jsontext.AllowInvalidUTF8(true))
	}
	if isSilence(err) && b.wasDenied(messageGet+stream) {
		err = fmt.Errorf("%w: %w", err, denial(b.Conn.LastError()))
	}
	if answer.Error != nil && answer.Error.ErrorCode != jetstream.JSErrCodeMessageNotFound {
		err = answer.Error
	}
	return answer.Message.decode(), b.Wrap("read the stream "+stream, err)
}

// storedMessage is a message as a stream's leader returns it.
type storedMessage struct {
	Message
	RawHeader []byte `json:"hdrs"`
}

func (s *storedMessage) decode() *Message {
	if s == nil {
		return nil
	}
	if len(s.RawHeader) > 0 {
		// A header that cannot be read counts as none, as it does in a delivery.
		s.Header, _ = nats.DecodeHeadersMsg(s.RawHeader)
	}
	return &s.Message
}

// StreamInfo describes a stream.
func (b *Broker) StreamInfo(ctx context.Context, name string) (*jetstream.StreamInfo, error) {
	stream, err := b.JS.Stream(ctx, name)
	if err != nil {
		return nil, b.Wrap("look up the stream "+name, err)
	}
	info := stream.CachedInfo()
	b.configs.Store(name, info.Config)
	return info, nil
}

// Lacks reports whether a stream is known not to exist. A failed publish does not show that, since
// it fails the same way while a cluster chooses a leader.
func (b *Broker) Lacks(name string) bool {
	_, err := b.StreamInfo(context.Background(), name)
	return IsGone(err)
}
