package servers

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/base/retry"
)

const (
	clusterSize  = 3
	formAttempts = 8
	formPatience = 12 * time.Second
)

// Cluster is three NATS servers with JetStream, whose routes can be cut.
type Cluster struct {
	Nodes []*Node

	// nowhere is the address that every node advertises. It is always cut, so that gossip cannot
	// make a route which goes round the links.
	nowhere *Link
}

// Node is one server of a cluster.
type Node struct {
	*Process
	// Name is what JetStream calls it: n0, n1 or n2.
	Name string
	// LeafAddress is where a leaf node connects.
	LeafAddress string

	routeAddress string
	// The nodes dial each other in a ring. If two dialled each other through proxies, NATS 2.10
	// would go on dropping the duplicates and dialling again.
	outbound, inbound *Link
}

// NATSCluster starts a cluster in dir, each node with more configuration if any is given. It
// returns once the cluster takes a stream with three copies, from a client with these options.
func NATSCluster(dir, config string, client ...nats.Option) (*Cluster, error) {
	binary, err := NATSBinary()
	if err != nil {
		return nil, err
	}
	return NATSClusterFrom(binary, dir, config, client...)
}

// NATSClusterFrom is NATSCluster with a given binary. A new 2.10 cluster sometimes never places a
// stream on all three nodes, and is then started afresh.
func NATSClusterFrom(binary, dir, config string, client ...nats.Option) (c *Cluster, err error) {
	for attempt := range formAttempts {
		c = newCluster()
		err = c.start(binary, filepath.Join(dir, fmt.Sprint(attempt)), config)
		if err == nil {
			err = c.awaitFormed(client)
		}
		if err == nil {
			return c, nil
		}
		c.Kill()
	}
	return nil, err
}

func newCluster() *Cluster {
	c := &Cluster{}
	for i := range clusterSize {
		c.Nodes = append(c.Nodes, &Node{
			Name:         fmt.Sprint("n", i),
			LeafAddress:  FreeAddress(),
			routeAddress: FreeAddress(),
		})
	}
	return c
}

func (c *Cluster) awaitFormed(client []nats.Option) error {
	conn, err := nats.Connect(c.URL(), client...)
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(2*time.Second))
	if err != nil {
		return err
	}
	probe := jetstream.StreamConfig{Name: "FORMED", Replicas: clusterSize}
	place := func(ctx context.Context) error {
		if _, err := js.CreateStream(ctx, probe); err != nil {
			return err
		}
		return js.DeleteStream(ctx, probe.Name)
	}
	return retry.Policy{Patience: formPatience}.Do(context.Background(), "form a cluster", place)
}

func (c *Cluster) start(binary, dir, config string) (err error) {
	c.nowhere, err = NewLink("")
	if err != nil {
		return err
	}
	c.nowhere.Cut()
	for i, node := range c.Nodes {
		next := c.Nodes[(i+1)%clusterSize]
		node.outbound, err = NewLink(next.routeAddress)
		if err != nil {
			return err
		}
		next.inbound = node.outbound
		home := filepath.Join(dir, node.Name)
		if err := os.MkdirAll(home, 0o700); err != nil {
			return err
		}
		process, err := natsFrom(binary, home, node.config(c.nowhere.Address)+config)
		if err != nil {
			return err
		}
		node.Process = process
	}
	return nil
}

// config has no_advertise, so that a client stays with the nodes that it was given.
func (n *Node) config(advertised string) string {
	const format = `server_name: %s
cluster { name: test, listen: %q, advertise: %q, no_advertise: true, routes: [%q] }
leafnodes { listen: %q, no_advertise: true }
`
	return fmt.Sprintf(format,
		n.Name, n.routeAddress, advertised, "nats://"+n.outbound.Address, n.LeafAddress)
}

// URL names every node, as NATS_URL does.
func (c *Cluster) URL() string {
	var urls []string
	for _, node := range c.Nodes {
		urls = append(urls, node.URL)
	}
	return strings.Join(urls, ",")
}

// Kill ends every node and link.
func (c *Cluster) Kill() {
	for _, node := range c.Nodes {
		if node.Process != nil {
			node.Kill()
		}
		if node.outbound != nil {
			node.outbound.Close()
		}
	}
	if c.nowhere != nil {
		c.nowhere.Close()
	}
}

// Cut closes the node's routes. Its clients stay connected.
func (n *Node) Cut() { n.eachLink((*Link).Cut) }

// Silence leaves the node's routes open, and lets nothing through.
func (n *Node) Silence() { n.eachLink((*Link).Silence) }

// Heal undoes Cut and Silence.
func (n *Node) Heal() { n.eachLink((*Link).Heal) }

func (n *Node) eachLink(change func(*Link)) {
	change(n.outbound)
	change(n.inbound)
}
