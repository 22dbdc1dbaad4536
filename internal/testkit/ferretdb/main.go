// Command ferretdb is a server for tests that speaks MongoDB's protocol. Embedded like this, it sends no telemetry.
package main

import (
	"context"
	"log"
	"log/slog"
	"os"

	"github.com/FerretDB/FerretDB/ferretdb"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: ferretdb ADDRESS DIRECTORY")
	}
	server, err := ferretdb.New(&ferretdb.Config{
		Listener: ferretdb.ListenerConfig{TCP: os.Args[1]}, Handler: "sqlite", SQLiteURL: "file:" + os.Args[2] + "/", Logger: slog.New(slog.DiscardHandler),
	})
	if err == nil {
		err = server.Run(context.Background())
	}
	log.Fatal(err)
}
