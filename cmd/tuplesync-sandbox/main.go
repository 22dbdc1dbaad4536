// Command tuplesync-sandbox is a tuplesync worker with NATS and OpenFGA inside it.
package main

import (
	"github.com/tuplesync/tuplesync/internal/cmdline"
	"github.com/tuplesync/tuplesync/internal/sandbox"
)

func main() { cmdline.Main(sandbox.Main) }
