package admin

import (
	"context"

	"github.com/nasd-project/nasd/ops/internal/check"
)

// Checked is the output of `nasd check --json`.
type Checked = check.Checked

var runCheck = endpoint[none, Checked]{"/v1/check", 0}

// Check verifies the namespace, and that each object in it has its copies. Clients may carry on meanwhile.
func (s *Service) Check(ctx context.Context) (Checked, error) { return s.checker().Check(ctx) }

// Check calls Service.Check.
func (c *Client) Check(ctx context.Context) (Checked, error) { return runCheck.call(ctx, c, none{}) }
