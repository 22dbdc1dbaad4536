// Package mongosource reads CAIPE's MongoDB. It is the only code that knows CAIPE's collections,
// and it never writes to them.
package mongosource

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readpref"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

const (
	connectTimeout = 5 * time.Second
	// CallTimeout bounds one round trip.
	CallTimeout = time.Minute
	batchSize   = 1000
)

// Collections, as a Row names them.
const (
	TeamCollection       = "teams"
	DatasourceCollection = "rag_ingestion_sources"
	OwnershipCollection  = "team_kb_ownership"
)

// Settings says how to reach MongoDB.
type Settings struct {
	URI      string `name:"mongodb-uri" env:"MONGODB_URI" help:"A connection string."`
	URIFile  string `name:"mongodb-uri-file" env:"MONGODB_URI_FILE" help:"A file that holds the connection string."`
	Database string `name:"mongodb-database" env:"MONGODB_DATABASE" default:"caipe" help:"The database."`
}

// Source is one database.
type Source struct {
	DB      *mongo.Database
	address string
}

// Open checks the settings. It does not wait for the server.
func Open(settings Settings) (*Source, error) {
	uri, err := secrets.Secret("MONGODB_URI", settings.URI, settings.URIFile)
	if err != nil {
		return nil, err
	}
	if uri == "" {
		return nil, errors.New(
			"MONGODB_URI is not set: give a connection string, such as mongodb://host:27017")
	}
	// The URI may set another time-out, but no other read preference: a secondary that lags would
	// hand back members who have been removed.
	// Retryable writes are off unless it asks for them. DocumentDB refuses them, and the outbox
	// repeats its own writes.
	client, err := mongo.Connect(options.Client().
		SetServerSelectionTimeout(connectTimeout).
		SetRetryWrites(false).
		ApplyURI(uri).
		SetReadPreference(readpref.Primary()))
	if err != nil {
		// The driver's message is left out, since it can repeat the URI's credentials.
		return nil, fmt.Errorf("MONGODB_URI is %q, which cannot be used: "+
			"check its form, its options and the files and hosts that it names",
			secrets.Address(uri))
	}
	return &Source{DB: client.Database(settings.Database), address: secrets.Address(uri)}, nil
}

// Close releases the connections.
func (s *Source) Close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = s.DB.Client().Disconnect(ctx) // It holds nothing that could be lost.
}

// Error is a failed call to MongoDB.
type Error struct {
	address string
	cause   error
}

func (e *Error) Error() string {
	// The driver has no type for either of the first two.
	text, _, _ := strings.Cut(e.cause.Error(), ", current topology")
	switch {
	case strings.Contains(text, "reports wire version"):
		return fmt.Sprintf("MongoDB at %s is too old (%s): wire version 9 is needed, "+
			"so upgrade to MongoDB 4.4 or Amazon DocumentDB 5.0, or later", e.address, text)
	case strings.Contains(strings.ToLower(text), "retryable writes"):
		return fmt.Sprintf("MongoDB at %s refuses (%s): set retryWrites=false in MONGODB_URI, "+
			"as DocumentDB needs", e.address, text)
	}
	_, answered := errors.AsType[mongo.ServerError](e.cause)
	if answered && !mongo.IsNetworkError(e.cause) {
		return fmt.Sprintf("MongoDB at %s refuses (%v): check MONGODB_URI and its user's roles",
			e.address, e.cause)
	}
	return fmt.Sprintf("MongoDB at %s does not answer (%s): start it, or set MONGODB_URI",
		e.address, text)
}

func (e *Error) Unwrap() error { return e.cause }

// RetryCause labels the failure in status and metrics.
func (*Error) RetryCause() string { return "mongodb" }

// Wrap says what an error of the driver's means, and what to do.
func (s *Source) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return &Error{address: s.address, cause: err}
}

// Each streams the documents that a query finds. A document is valid only during its visit.
func (s *Source) Each(
	ctx context.Context,
	collection string,
	filter bson.D,
	find *options.FindOptionsBuilder,
	visit func(bson.Raw) error,
) error {
	// The time-out is for the server's answers, and does not run during a visit.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	silence := time.AfterFunc(CallTimeout, cancel)
	defer silence.Stop()
	cursor, err := s.DB.Collection(collection).Find(ctx, filter, find.SetBatchSize(batchSize))
	if err != nil {
		return s.Wrap(err)
	}
	defer func() { _ = cursor.Close(ctx) }()
	for cursor.Next(ctx) {
		silence.Stop()
		if err := visit(cursor.Current); err != nil {
			return err
		}
		silence.Reset(CallTimeout)
	}
	return s.Wrap(cursor.Err())
}

// RowID is a document's _id as text.
func RowID(document bson.Raw) string {
	id := document.Lookup("_id")
	if text, ok := id.StringValueOK(); ok {
		return text
	}
	if object, ok := id.ObjectIDOK(); ok {
		return object.Hex()
	}
	if number, ok := id.AsInt64OK(); ok && id.Type != bson.TypeDouble {
		return strconv.FormatInt(number, 10)
	}
	return id.String()
}

// Row names a document.
type Row struct {
	Collection string
	ID         string
}

// Problem is a row, or a part of one, that cannot be used.
type Problem struct {
	Row
	Reason string
	// Unsure is set where the row may well stand for a team, or for a membership of Subject.
	// Nobody may then conclude that the team or the membership is gone.
	Unsure  bool
	Subject string
}

// Reader reads the collections, and reports each unusable row instead of stopping at it.
type Reader struct {
	*Source
	OnProblem func(Problem)
}

func (r Reader) problem(row Row, format string, args ...any) {
	r.OnProblem(Problem{Row: row, Reason: fmt.Sprintf(format, args...)})
}

func (r Reader) unsure(row Row, subject, reason string) {
	r.OnProblem(Problem{Row: row, Reason: reason, Unsure: true, Subject: subject})
}

// eachRow decodes documents into T, in which null and absent fields are both zero.
func eachRow[T any](
	ctx context.Context,
	r Reader,
	collection string,
	find *options.FindOptionsBuilder,
	visit func(Row, T) error,
) error {
	return r.Each(ctx, collection, bson.D{}, find, func(document bson.Raw) error {
		row := Row{Collection: collection, ID: RowID(document)}
		var value T
		err := bson.Unmarshal(document, &value)
		if err == nil {
			return visit(row, value)
		}
		subject, _ := document.Lookup("user_subject").StringValueOK()
		r.unsure(row, subject, "a field has the wrong type ("+err.Error()+")")
		return nil
	})
}
