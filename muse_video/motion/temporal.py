import cv2
import numpy as np
from muse_video.concealers.tune import P
from muse_video.motion.flow import Grid, blur, resize, spread
F=np.float32

class Hole:
    def __init__(self, grid, luma, lost):
        self.grid, self.luma, self.lost = grid, luma, lost
        self.known = grid.shrink(~lost)
        self.received = (~lost).astype(F)
        inside = (self.known < .99).view(np.uint8)
        self.any = bool(self.known.max()>0)
        self.depth = np.minimum(cv2.distanceTransform((self.known==0).view(np.uint8), cv2.DIST_L2, 3),1e3)
        self.clear = np.clip((cv2.distanceTransform(1-inside, cv2.DIST_L2, 3)-P.get('clr',0))/P.get('clr2',2),0,1)
    def fill(self, draft): return np.where(self.lost, draft, self.luma)
    def mismatch(self, pred):
        e = self.grid.shrink(cv2.multiply(cv2.absdiff(pred, self.luma), self.received))
        e = blur(e, P.get('eb',1.)); k=blur(self.known,P.get('eb',1.))
        return spread(e/np.maximum(k,1e-6), k)

def blend(hole, hyps):
    """hyps: (weight, image, [(ref,flow,share)], inner error)"""
    k = P.get('k',4)/(1+hole.depth/P.get('kd',8))
    ws=[]
    for h in hyps:
        if 'e' not in h: h['e']=hole.mismatch(h['im']) if hole.any else hole.known*0
        w=np.log(h['w'])-k*np.log(h['e']+P.get('eps',.5))
        if 'inner' in h: w=w-P.get('ki',2)*np.log(h['inner']+P.get('epsi',1.))
        ws.append(w)
    ws=np.array(ws,F); ws=np.exp(ws-ws.max(0)); ws/=ws.sum(0)
    out=0
    for w,h in zip(ws,hyps): out=out+resize(w,hole.luma.shape)*h['im']
    return out,ws

def conceal(grid, luma, lost, refs, preview):
    """refs: [(distance, luma)] nearest first"""
    hole=Hole(grid,luma,lost)
    past=[r for r in refs if r[0]<0]; fut=[r for r in refs if r[0]>0]
    sides=[s[0] for s in (past,fut) if s]
    two=len(sides)==2
    def vel(a,b,guess=None): return grid.carry(grid.estimate(a[1],b[1],guess)/(b[0]-a[0]),a[0])
    if two: priors=[vel(sides[0],sides[1]),vel(sides[1],sides[0])]
    else:
        s=past or fut
        priors=[vel(s[0],s[1])] if len(s)>1 else [grid.still()]
        if len(s)>2 and abs(s[0][0])>1.5 and P.get('far',1):
            o=min(s[1:],key=lambda r:abs(r[0]-2*s[0][0]))
            if o is not s[1]: priors.append(vel(s[0],o))
    share=np.array([abs(d)**-P.get('sh',1.) for d,_ in sides]); share/=share.sum()
    def hyp(w,flows,sh=share):
        ims=[grid.warp(r[1],f) for r,f in zip(sides,flows)]
        h=dict(w=w,im=sum(F(s)*i for s,i in zip(sh,ims)),flows=flows,ims=ims)
        if two: h['inner']=blur(grid.shrink(cv2.absdiff(*ims)),P.get('ib',1.5))
        return h
    def steady(w,v): return hyp(w,[v*F(d) for d,_ in sides])
    hyps=[steady(P.get('wp',.5),v) for v in priors]+[steady(P.get('w0',.1),grid.still())]
    if P.get('wsm',.5): hyps.append(steady(P.get('wsm',.5),blur(priors[0],P.get('sm',3))))
    draft,ws=blend(hole,hyps)
    def adjusted(w,base):
        return hyp(w,[b+spread(m-b,t,P.get('ffade',.05)) for b,m,t in zip(base,measured,trust)])
    if hole.any:
        base=[sum(w[...,None]*h['flows'][i] for w,h in zip(ws,hyps)) for i in range(len(sides))]
        for it in range(P.get('its',1)):
            cur=hole.fill(draft)
            measured=[grid.estimate(cur,r[1],b) for r,b in zip(sides,base)]
            trust=[hole.clear for _ in sides]
            new=[adjusted(P.get('wa',1),base),hyp(P.get('ws',1),[spread(m,t) for m,t in zip(measured,trust)])]
            if P.get('wd',.5):
                for up in (0,1):
                    ok=hole.clear>=P.get('okc',.9); rows=np.arange(len(ok))[:,None]
                    a=np.maximum.accumulate(np.where(ok,rows,-1),0); b=np.minimum.accumulate(np.where(ok,rows,9999)[::-1],0)[::-1]
                    idx=np.where(a>=0,a,b) if up else np.where(b<9999,b,a)
                    idx=np.where((idx<0)|(idx==9999),rows,idx)
                    new.append(hyp(P.get('wd',.5),[np.take_along_axis(m,idx[...,None],0) for m in measured]))
            draft,ws=blend(hole,hyps+new)
            base=[sum(w[...,None]*h['flows'][i] for w,h in zip(ws,hyps+new)) for i in range(len(sides))]
        hyps+=new
    d0=sides[0][0]
    if P.get('pv',1) and not two:
        between=d0<-1.5
        shown=blur(draft,P.get('flat',8)) if between and P.get('flat',8) else draft
        nx=preview(shown)
        if nx is not None:
            d,im,nlost,key=nx
            mean=sum(w[...,None]*h['flows'][0] for w,h in zip(ws,hyps))/F(d0)
            against=sides[0] if d<0 or key else (0,hole.fill(shown))
            im=np.where(nlost,grid.warp(hole.fill(draft),mean*F(-d)),im)
            v=vel((d,im),against,mean*F(against[0]-d) if P.get('pg',1) else None)
            wn=P.get('wnb',2) if d<0 else P.get('wn',1)
            new=[steady(wn,v)]
            if d>0: new.append(steady(P.get('wm',3),(v+priors[0])/2))
            if hole.any: new.append(adjusted(P.get('wna',2)*wn,new[-1]['flows']))
            hyps+=new
            draft,ws=blend(hole,hyps)
    # soften where motion is uncertain
    mean=sum(w[...,None]*h['flows'][0] for w,h in zip(ws,hyps))
    var=sum(w*((h['flows'][0]-mean)**2).sum(2) for w,h in zip(ws,hyps))
    sig=resize(blur(np.sqrt(var),1.5)*F(P.get('soft',.3)*(P.get('soft2',.5) if two else 1)),luma.shape)
    out=draft; last=0; 
    for s in (1,2,4,8):
        a=np.clip((sig**2-last**2)/(s*s-last*last),0,1)
        if not a.any(): break
        out=out+a*(blur(draft,s)-out); last=s
    if hole.any:
        r=(luma-out)*hole.received
        out=out+spread(r,hole.received,P.get('rfade',.25))
    return out
