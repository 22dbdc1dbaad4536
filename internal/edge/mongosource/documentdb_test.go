package mongosource

import (
	"encoding/binary"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/wiremessage"
)

// documentDB answers the real driver as DocumentDB is reported to, since there is none to run.
type documentDB struct{ wireVersion int }

func (d documentDB) start(t *testing.T) (uri string) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go d.serve(conn)
		}
	}()
	return "mongodb://" + listener.Addr().String() + "/?directConnection=true"
}

func (d documentDB) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	for {
		header := make([]byte, 16)
		if _, err := io.ReadFull(conn, header); err != nil {
			return
		}
		body := make([]byte, binary.LittleEndian.Uint32(header)-16)
		if _, err := io.ReadFull(conn, body); err != nil {
			return
		}
		_, id, _, opcode, _, _ := wiremessage.ReadHeader(header)
		_, _ = conn.Write(d.reply(id, opcode, body))
	}
}

func (d documentDB) reply(to int32, opcode wiremessage.OpCode, body []byte) []byte {
	answer := bson.M{
		"ok": 1, "ismaster": true, "setName": "rs0", "logicalSessionTimeoutMinutes": 30,
		"maxWireVersion": d.wireVersion, "maxBsonObjectSize": 1 << 24,
		"maxMessageSizeBytes": 1 << 25, "maxWriteBatchSize": 1000,
	}
	// Before the document come flags and a section's kind, or the fields of an old-style reply.
	kind, prefix := wiremessage.OpReply, append(make([]byte, 16), 1, 0, 0, 0)
	if opcode == wiremessage.OpMsg {
		kind, prefix = wiremessage.OpMsg, make([]byte, 5)
		command, _, _ := bsoncore.ReadDocument(body[5:])
		if _, err := command.LookupErr("txnNumber"); err == nil {
			answer = bson.M{"ok": 0, "code": 301, "errmsg": "Retryable writes are not supported"}
		}
	}
	document, _ := bson.Marshal(answer)
	start, message := wiremessage.AppendHeaderStart(nil, 0, to, kind)
	message = append(append(message, prefix...), document...)
	return bsoncore.UpdateLength(message, start, int32(len(message)))
}

func TestDocumentDBWorksOrSaysWhatToChange(t *testing.T) {
	write := func(uri string) error {
		source, err := Open(Settings{URI: uri, Database: "caipe"})
		require.NoError(t, err)
		defer source.Close()
		mark := bson.M{"$set": bson.M{"a": 1}}
		_, err = source.DB.Collection("outbox").UpdateOne(t.Context(), bson.M{}, mark)
		return source.Wrap(err)
	}
	old, recent := documentDB{wireVersion: 7}.start(t), documentDB{wireVersion: 9}.start(t)

	assert.ErrorContains(t, write(old), "wire version 9 is needed")
	assert.ErrorContains(t, write(recent+"&retryWrites=true"), "set retryWrites=false")
	assert.NoError(t, write(recent))
}
