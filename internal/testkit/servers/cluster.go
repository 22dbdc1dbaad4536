package servers

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const clusterSize = 3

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
	// outbound carries the routes that it dials, and links has those that others dial as well.
	outbound, links []*Link
}

// NATSCluster starts a cluster in dir, each node with more configuration if any is given. It does
// not wait for JetStream to choose a leader, so the first requests must be tried again.
func NATSCluster(dir, config string) (*Cluster, error) {
	c := &Cluster{}
	for i := range clusterSize {
		c.Nodes = append(c.Nodes, &Node{
			Name:         fmt.Sprint("n", i),
			LeafAddress:  FreeAddress(),
			routeAddress: FreeAddress(),
		})
	}
	if err := c.start(dir, config); err != nil {
		c.Kill()
		return nil, err
	}
	return c, nil
}

func (c *Cluster) start(dir, config string) (err error) {
	c.nowhere, err = NewLink("")
	if err != nil {
		return err
	}
	c.nowhere.Cut()
	for _, node := range c.Nodes {
		if err := node.linkTo(c.Nodes); err != nil {
			return err
		}
		home := filepath.Join(dir, node.Name)
		if err := os.MkdirAll(home, 0o700); err != nil {
			return err
		}
		process, err := NATS(home, node.config(c.nowhere.Address)+config)
		if err != nil {
			return err
		}
		node.Process = process
	}
	return nil
}

func (n *Node) linkTo(nodes []*Node) error {
	for _, peer := range nodes {
		if peer == n {
			continue
		}
		link, err := NewLink(peer.routeAddress)
		if err != nil {
			return err
		}
		n.outbound = append(n.outbound, link)
		n.links = append(n.links, link)
		peer.links = append(peer.links, link)
	}
	return nil
}

// config has no_advertise, so that a client stays with the nodes that it was given.
func (n *Node) config(advertised string) string {
	var routes []string
	for _, link := range n.outbound {
		routes = append(routes, fmt.Sprintf("%q", "nats://"+link.Address))
	}
	const format = `server_name: %s
cluster { name: test, listen: %q, advertise: %q, no_advertise: true, routes: [%s] }
leafnodes { listen: %q, no_advertise: true }
`
	return fmt.Sprintf(format,
		n.Name, n.routeAddress, advertised, strings.Join(routes, ", "), n.LeafAddress)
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
		for _, link := range node.outbound {
			link.Close()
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
	for _, link := range n.links {
		change(link)
	}
}
