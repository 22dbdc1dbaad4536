package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/client"
	"github.com/tuplesync/tuplesync/events"
)

// Grant access, and wait until OpenFGA answers accordingly.
func ExampleClient_PublishAndWait() {
	conn, err := nats.Connect(nats.DefaultURL)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	c, err := client.New(conn, client.Options{Source: "wiki"})
	if err != nil {
		log.Fatal(err)
	}

	grant := c.Event(events.GrantChanged{
		Subject:  "user:anne",
		Relation: "reader",
		Resource: "knowledge_base:runbooks",
		Action:   events.ActionGrant,
	})
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	receipts, err := c.PublishAndWait(ctx, grant)

	var rejected *client.RejectedError
	switch {
	case errors.As(err, &rejected):
		fmt.Println("the rules or the model do not allow it:", rejected.Receipt.Error)
	case err != nil:
		// It may be stored all the same. To try again, publish grant itself, and not a new event.
		fmt.Println("no receipt:", err)
	default:
		fmt.Println(receipts[0].Outcome)
	}
}

// With Strict, a removal that did less than it seems to is an error. Another origin may still
// give Anne the same access, or her id may be misspelt.
func ExampleClient_Publish_strict() {
	conn, err := nats.Connect(nats.DefaultURL)
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	c, err := client.New(conn, client.Options{Source: "wiki", Strict: true})
	if err != nil {
		log.Fatal(err)
	}

	revoke := c.Event(events.GrantChanged{
		Subject:  "user:anne",
		Relation: "reader",
		Resource: "knowledge_base:runbooks",
		Action:   events.ActionRevoke,
	})
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	err = c.Publish(ctx, revoke)

	var warned *client.WarningError
	switch {
	case errors.As(err, &warned):
		// The revoke is not undone.
		for _, warning := range warned.Receipt.Warnings.All() {
			fmt.Println(warning.Code, warning.Message)
		}
	case err != nil:
		fmt.Println("it may not be revoked:", err)
	}
}

// Subscribe once, at start-up, and the cache stays fresh.
func ExampleClient_Subscribe() {
	conn, err := nats.Connect(nats.DefaultURL, nats.MaxReconnects(-1))
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	c, err := client.New(conn, client.Options{})
	if err != nil {
		log.Fatal(err)
	}

	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	cache := client.NewCache[string, bool](client.CacheOptions{})
	go c.Subscribe(ctx, cache)

	question := client.Question{Subject: "user:anne", Types: []string{"knowledge_base"}}
	check := func(context.Context) (bool, error) {
		return true, nil // Ask OpenFGA here, with HIGHER_CONSISTENCY.
	}
	fmt.Println(cache.Get(ctx, "user:anne can_read knowledge_base:runbooks", question, check))
}

// An answer is kept until a bust names its subject or one of its types. In a program,
// Client.Subscribe makes the calls to Connected and Bust.
func ExampleCache() {
	cache := client.NewCache[string, []string](client.CacheOptions{})
	cache.Connected(nil)

	readable := []string{"runbooks", "salaries"}
	listObjects := func(ctx context.Context) ([]string, error) {
		fmt.Println("asking OpenFGA")
		return readable, ctx.Err()
	}
	show := func() {
		question := client.Question{Subject: "user:anne", Types: []string{"knowledge_base"}}
		ids, err := cache.Get(context.Background(), "what anne reads", question, listObjects)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(ids)
	}

	show()
	show()

	// Anne loses the salaries, and the worker publishes a bust.
	readable = []string{"runbooks"}
	cache.Bust(events.Bust{Subjects: []string{"user:anne"}})
	show()
	// Output:
	// asking OpenFGA
	// [runbooks salaries]
	// [runbooks salaries]
	// asking OpenFGA
	// [runbooks]
}

// A scope gives the same filter for each place where documents are kept.
func ExampleScope() {
	scope := client.Scope{IDs: []string{"runbooks", "a,b%é"}}
	fmt.Println(scope.Header())
	fmt.Println(scope.Vector("datasource_id"))
	fmt.Println(scope.Postgres("datasource_id", 1))
	// Output:
	// runbooks,a%2Cb%25%C3%A9
	// map[datasource_id:map[$in:[runbooks a,b%é]]]
	// datasource_id = ANY($1::text[]) [runbooks a,b%é] <nil>
}

// An edge is filtered by both of its ends.
func ExampleScope_Cypher() {
	scope := client.Scope{IDs: []string{"runbooks", "a,b%é"}}
	predicate, parameters, err := scope.Cypher("a", "b")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(predicate)
	fmt.Println(parameters)
	// Output:
	// (a._datasource_id IN $allowed_ids AND b._datasource_id IN $allowed_ids)
	// map[allowed_ids:[runbooks a,b%é]]
}

// A query has the same arguments for an administrator as for anyone else.
func ExampleScope_Postgres() {
	for _, scope := range []client.Scope{{IDs: []string{"runbooks"}}, {All: true}} {
		predicate, ids, err := scope.Postgres("datasource_id", 2)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("SELECT body FROM docs WHERE title = $1 AND", predicate, ids)
	}
	// Output:
	// SELECT body FROM docs WHERE title = $1 AND datasource_id = ANY($2::text[]) [runbooks]
	// SELECT body FROM docs WHERE title = $1 AND (true OR datasource_id = ANY($2::text[])) []
}

// Under a policy from PostgresPolicy, each transaction first says what it may read:
//
//	SELECT set_config($1, $2, true)
func ExampleScope_PostgresSetting() {
	scope := client.Scope{IDs: []string{"runbooks"}}
	fmt.Println(client.PostgresSettingName, scope.PostgresSetting())
	// Output: tuplesync.scope {"all":false,"ids":["runbooks"]}
}
