// Package outbox moves events from a MongoDB collection to the stream, at least once.
//
// It keeps no cursor and takes no lock. A row is deleted only after the stream has it, so
// one that commits late is found by a later poll. A row that two replicas move is a duplicate like
// any other.
package outbox

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
	"github.com/tuplesync/tuplesync/internal/observe/metrics"
)

const (
	// errorField holds the reason on a row that is set aside. Once someone removes it, the row is
	// tried again.
	errorField = "tuplesync_error"
	// maxRows and maxBytes bound one batch.
	maxRows  = 500
	maxBytes = 8 << 20
)

var errFull = errors.New("the batch is full")

// Settings turns the relay on.
type Settings struct {
	Collection string        `name:"outbox-collection" env:"TUPLESYNC_OUTBOX_COLLECTION" help:"A collection of events to move to the stream. None is off."`
	Interval   time.Duration `name:"outbox-interval" env:"TUPLESYNC_OUTBOX_INTERVAL" default:"500ms" help:"Time between polls of an empty outbox."`
}

// Relay moves one collection's rows.
type Relay struct {
	Settings
	Source  *mongosource.Source
	Broker  *broker.Broker
	Log     zerolog.Logger
	Metrics *metrics.Metrics
}

// Drain moves rows until there are none.
func (r Relay) Drain(ctx context.Context) error {
	for {
		rows, err := r.moveBatch(ctx)
		if err != nil || rows == 0 {
			return err
		}
	}
}

// batch is the rows of one read.
type batch struct {
	// rows also counts those that were set aside, which are in neither list.
	rows     int
	messages []*nats.Msg
	ids      bson.A
	bytes    int
}

// moveBatch returns how many rows it read.
func (r Relay) moveBatch(ctx context.Context) (int, error) {
	ctx, cancel := context.WithTimeout(ctx, mongosource.CallTimeout)
	defer cancel()
	b, err := r.readBatch(ctx)
	if err != nil || len(b.messages) == 0 {
		return b.rows, err
	}
	if err := publish.Send(ctx, r.Broker, b.messages); err != nil {
		return b.rows, err
	}
	deleted, err := r.Source.DB.Collection(r.Collection).DeleteMany(ctx, whereID("$in", b.ids))
	if err != nil {
		return b.rows, r.Source.Wrap(err)
	}
	r.Metrics.OutboxRows.WithLabelValues("moved").Add(float64(deleted.DeletedCount))
	return b.rows, nil
}

// readBatch reads the first rows that are waiting, and sets aside those that cannot be stored.
func (r Relay) readBatch(ctx context.Context) (batch, error) {
	var b batch
	waiting := bson.D{{Key: errorField, Value: nil}}
	inOrder := options.Find().SetSort(bson.D{{Key: "_id", Value: 1}}).SetLimit(maxRows)
	err := r.Source.Each(ctx, r.Collection, waiting, inOrder, func(row bson.Raw) error {
		b.rows++
		id := row.Lookup("_id")
		// The row's bytes are the cursor's, and last only until the next row.
		id.Value = slices.Clone(id.Value)
		message, err := encode(r.Broker.Namespace, r.Collection, row)
		if err == nil {
			// Such a row would hold up all that follow it.
			publish.SetID(message)
			err = r.Broker.CheckSize(message)
		}
		if err != nil {
			return r.setAside(ctx, id, mongosource.RowID(row), err)
		}
		b.messages = append(b.messages, message)
		b.ids = append(b.ids, id)
		b.bytes += len(message.Data)
		if b.bytes > maxBytes {
			return errFull
		}
		return nil
	})
	if errors.Is(err, errFull) {
		return b, nil
	}
	return b, err
}

// whereID always uses an operator, so that an _id which is a document is not read as a query.
func whereID(operator string, operand any) bson.D {
	return bson.D{{Key: "_id", Value: bson.D{{Key: operator, Value: operand}}}}
}

func (r Relay) setAside(ctx context.Context, id bson.RawValue, name string, reason error) error {
	mark := bson.D{{Key: "$set", Value: bson.D{{Key: errorField, Value: reason.Error()}}}}
	updated, err := r.Source.DB.Collection(r.Collection).UpdateOne(ctx, whereID("$eq", id), mark)
	if err == nil && updated.ModifiedCount > 0 {
		r.Metrics.OutboxRows.WithLabelValues("set_aside").Inc()
		r.Log.Warn().Str("_id", name).Err(reason).Msg("an outbox row is set aside")
	}
	return r.Source.Wrap(err)
}
