// Command tuplesync-sandbox is a tuplesync worker with NATS and OpenFGA inside it.
package main

import (
	"github.com/tuplesync/tuplesync/internal/app/sandbox"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
)

func main() { terminal.Main(sandbox.Main) }
