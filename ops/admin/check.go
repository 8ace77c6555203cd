package admin

import "context"

// Checked is the output of `nasd check --json`.
type Checked struct {
	OK      bool   `json:"ok"`
	Inodes  uint64 `json:"inodes"`
	Objects uint64 `json:"objects"`
	// Lost objects have no good copy on a node that is up.
	Lost uint64 `json:"lost_objects"`
	// Short objects have too few copies.
	Short    uint64   `json:"short_objects"`
	Problems []string `json:"problems"`
	// Replicas counts those of the metadata whose digests were compared.
	Replicas int `json:"replicas_compared"`
	// Notes say what could not be checked, and why.
	Notes []string `json:"notes"`
}

var runCheck = endpoint[none, Checked]{"/v1/check", 0}

// Check verifies the namespace, and that each object in it has its copies. Clients may carry on meanwhile.
func (s *Service) Check(ctx context.Context) (Checked, error) {
	found, err := s.checker().Check(ctx)
	return Checked(found), err
}

// Check calls Service.Check.
func (c *Client) Check(ctx context.Context) (Checked, error) { return runCheck.call(ctx, c, none{}) }
