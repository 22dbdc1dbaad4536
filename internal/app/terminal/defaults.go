package terminal

import "github.com/alecthomas/kong"

// Defaults has the defaults of tuplesync's flags that the sandbox replaces with its own.
var Defaults = kong.Vars{
	"nats_url":    "nats://127.0.0.1:4222",
	"openfga_url": "http://127.0.0.1:8080",
	"drift":       "report",
	"log_level":   "info",
}
